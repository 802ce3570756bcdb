// Package cluster lets the processes of one application share work.
//
//	func (j *Janitor) Run(ctx context.Context) error {
//		return j.cluster.Lead(ctx, "janitor", func(ctx context.Context, term cluster.Term) error {
//			... // only one member is here; pass term.Token to what it writes to
//		})
//	}
//
// [Cluster.Lead] runs work on one member, and [Cluster.Share] spreads partitions over all.
// [Module] makes a cluster of one process, until the configuration deploys
// fxkit.ConsulCluster. docs/cluster.md says what is guaranteed, and what is not.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

const (
	retryPause = time.Second
	// leaveTimeout bounds each request that is made to hand a duty over or to leave.
	leaveTimeout = 2 * time.Second
)

type config struct {
	Name       string `json:"name" validate:"excludesall=/"`
	Member     string `json:"member"`
	MinMembers int    `json:"minMembers" default:"1" validate:"min=1"`
}

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Backend    clusterapi.Backend     `optional:"true"`
	TestMember *clusterapi.TestMember `optional:"true"`
	Log        *slog.Logger           `optional:"true"`
}

// Module provides the *[Cluster] that the section fxkit.cluster describes. It joins before whatever takes it starts.
func Module() fx.Option {
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := fxconf.Get[config](conf, fxconf.Path(conf.Prefix(), "cluster"))
		return wiring.Found(err).About(ctor.KeyFor[*Cluster](""))
	}
	return fx.Provide(check, func(in dependencies) (*Cluster, error) {
		section := fxconf.Path(in.Conf.Prefix(), "cluster")
		config, err := fxconf.Get[config](in.Conf, section)
		if err != nil {
			return nil, wiring.Join(err)
		}
		host, _ := os.Hostname() // the random part will do
		c := &Cluster{config: config, backend: in.Backend, log: cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "cluster"), duties: map[string]int{}}
		c.view.changed = make(chan struct{})
		c.config.Member = cmp.Or(config.Member, host+"-"+rand.Text()[:6])
		switch {
		case in.TestMember != nil:
			c.backend, c.config.Member = in.TestMember, in.TestMember.Member
		case in.Backend != nil && config.Name == "":
			return nil, wiring.Join(in.Conf.Value(section).Errorf(`"name" is required, so that other applications in the same Consul are not taken for members`))
		case in.Backend == nil && config.MinMembers > 1:
			return nil, wiring.Join(in.Conf.Value(section).Errorf("without the module cluster/consul there is one member, so minMembers is never reached"))
		case in.Backend == nil:
			c.backend = clusterapi.NewMemory().For("")
		}
		return c, in.Supervisor.Add(membership{c}, service.Named("cluster"), service.ProvidedAs[*Cluster](""))
	})
}

// Cluster is this process's place among the members. It is safe for concurrent use.
type Cluster struct {
	config  config
	backend clusterapi.Backend
	log     *slog.Logger

	announcing sync.Mutex
	mu         sync.Mutex
	view       view
	duties     map[string]int // the partitions of each, or 0 while it is being handed over
	listeners  callback.List[func(Change)]
}

// view is the cluster as this member last saw it.
type view struct {
	clusterapi.State
	session clusterapi.Session // nil while it has none
	// hasMinMembers is set once there have been enough members.
	hasMinMembers bool
	changed       chan struct{} // closed when there is a later view
}

func (c *Cluster) currentView() view {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.view
}

func (v view) members() []string {
	var ids []string
	for _, m := range v.Members {
		ids = append(ids, m.ID)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (v view) duplicateIDs() int { return len(v.Members) - len(v.members()) }

// Self returns this member's id.
func (c *Cluster) Self() string { return c.config.Member }

// Members returns the ids of all members, sorted. It is empty while this one is cut off.
func (c *Cluster) Members() []string { return c.currentView().members() }

// Change is a change of members.
type Change struct{ Members, Joined, Left []string }

// OnChange calls fn for each change, in order, until cancel is called. fn must not block.
func (c *Cluster) OnChange(fn func(Change)) (cancel func()) { return c.listeners.Add(fn) }

// publish replaces the view, which wakes the duties, and tells the listeners of a change of members.
func (c *Cluster) publish(session clusterapi.Session, state clusterapi.State) {
	c.mu.Lock()
	old := c.view
	next := view{State: state, session: session, changed: make(chan struct{})}
	// A lock shows that the others have begun.
	next.hasMinMembers = old.hasMinMembers || len(next.members()) >= c.config.MinMembers || len(state.Locks) > 0
	c.view = next
	c.mu.Unlock()
	close(old.changed)
	if next.duplicateIDs() > old.duplicateIDs() {
		c.log.Warn("two members have one id; unless one has just crashed, give each its own", "members", next.members())
	}
	missing := func(from, in []string) []string {
		return slices.DeleteFunc(from, func(id string) bool { return slices.Contains(in, id) })
	}
	change := Change{next.members(), missing(next.members(), old.members()), missing(old.members(), next.members())}
	if len(change.Joined)+len(change.Left) == 0 {
		return
	}
	if !next.hasMinMembers {
		c.log.Info("work waits for more members", "members", change.Members, "wanted", c.config.MinMembers)
	} else if len(change.Members) > 1 || len(change.Left) > 0 {
		c.log.Info("members changed", "members", change.Members)
	}
	for fn := range c.listeners.All {
		fn(change)
	}
}

func (c *Cluster) offered() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	offered := maps.Clone(c.duties)
	maps.DeleteFunc(offered, func(_ string, partitions int) bool { return partitions == 0 })
	return offered
}

func (c *Cluster) announce(ctx context.Context, session clusterapi.Session) error {
	c.announcing.Lock()
	defer c.announcing.Unlock()
	return session.Announce(ctx, clusterapi.Member{ID: c.Self(), Duties: c.offered()})
}
