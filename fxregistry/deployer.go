package fxregistry

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// deployer keeps the entries of the registries that redeploy in step with the configuration.
//
// fx constructs the first generation, like any other entry. Later generations cannot go through fx, whose graph is fixed by
// then. So the deployer captures, at the start, all that any definition may want from that graph, and calls
// a new entry's constructor itself, with those values and with the other entries. See [redeployment].
type deployer struct {
	conf    *fxconf.Config
	current atomic.Pointer[plan]
	// lastGeneration is the latest generation that has been tried. It needs no lock, since transactions come one at a time.
	lastGeneration int

	graph      *fxgraph.Graph
	collectors map[ctor.Key]collector
	refs       []*refTarget
	standIns   map[string]*deployed // by the entry's key
	// byDefinition holds the handles of the first generation's entries; see locate.
	byDefinition map[*component][]ctor.Key

	// These are set by enableRedeploys, which a command leaves out.
	log              *slog.Logger
	supervisor       *service.Supervisor
	swapper          supervision.Swapper
	redeploysEnabled atomic.Bool
	fixed            fixedGraph
}

// deployed is an entry that has been constructed. It passes from plan to plan for as long as it is unchanged.
type deployed struct {
	*wiring.Deployment // nil if a test has left it out
	firstInstance      reflect.Value
	call               *fxgraph.Call
	// standIn is set if a test has replaced it or left it out.
	standIn bool

	// The rest is for an entry that may be redeployed.
	scope     reload.Scope[*fxconf.Config, fxconf.Value]
	shape     shape
	sources   []string // the keys of the entries that it has been given, or is to start after
	exclusive bool
}

func (d *deployed) isUp() bool { return d.Gate.Mode() == lease.Open }

type attachParams struct {
	fx.In
	Graph      *fxgraph.Graph `optional:"true"`
	Collectors []collector    `group:"fxregistry.collectors"`
}

// attached in the graph says that attach has been called.
type attached struct{}

// attach comes before any entry is constructed. It provides each Ref that the application takes.
func (d *deployer) attach(in attachParams) error {
	if in.Graph == nil { // an entry's constructor will report that there is no service.Module
		return nil
	}
	d.graph = in.Graph
	d.graph.OnDemand = func(t reflect.Type) bool {
		_, isRef := newRef(t)
		return isRef
	}
	for _, handles := range d.byDefinition {
		for _, later := range handles[1:] {
			d.graph.CopyLocation(handles[0], later)
		}
	}
	for _, c := range in.Collectors {
		d.collectors[c.key] = c
	}
	p := d.current.Load()
	wants, err := d.graph.AllWants()
	if p.redeploys() {
		wants = append(wants, p.allWants()...)
		d.conf.Reloads().Join(true, d.prepare)
	}
	errs := []error{err}
	for _, want := range wants {
		if ref, isRef := newRef(want.Type); isRef && want.Group == "" && len(d.graph.Constructors(want.Key)) == 0 {
			errs = append(errs, d.graph.Provide(d.refConstructor(want.Key, ctor.Key{Type: ref.referredType(), Name: want.Name}), want.Key))
		}
	}
	return errors.Join(errs...)
}

// refConstructor returns a constructor for fx. It provides, under own, a Ref to the value that is provided under key.
func (d *deployer) refConstructor(own, key ctor.Key) any {
	tag := ctor.Tag("name", key.Name) + " " + fxgraph.ByName
	if len(d.graph.Constructors(key)) == 0 && d.current.Load().mayOffer(key.Type) { // a later generation may have it
		tag += ` optional:"true"`
	}
	in := ctor.Object[fx.In](ctor.Field(0, key.Type, tag))
	out := ctor.Object[fx.Out](ctor.Field(0, own.Type, ctor.Tag("name", own.Name)))
	return ctor.Make([]reflect.Type{in}, out, 0, func(args []reflect.Value, out reflect.Value) error {
		target := &refTarget{key: key}
		target.current.Store(&referent{
			value:    args[0].Field(1).Interface(),
			deployed: len(d.graph.Running().Inputs) > 0 || d.graph.IsReplaced(key),
			gates:    gatesOf(d.sources(d.current.Load(), key)),
		})
		d.refs = append(d.refs, target)
		ref, _ := newRef(own.Type)
		ref.point(target)
		if own.Type.Kind() == reflect.Pointer {
			out.Field(1).Set(reflect.ValueOf(ref))
		} else {
			out.Field(1).Set(reflect.ValueOf(ref).Elem())
		}
		return nil
	})
}

// sources returns the entries of a plan that a function gets if it takes key.
func (d *deployer) sources(p *plan, key ctor.Key) []*entry {
	if d.graph.IsReplaced(key) {
		return nil
	}
	if c, collected := d.collectors[key]; collected {
		key = wiring.GroupKey(wiring.RegistryPrefix + c.registry)
	}
	if key.Type == reflect.TypeFor[*wiring.Deployment]() && key.Group == "" {
		return p.byHandle(key.Name).appendConstructed(nil)
	}
	return p.providers[key]
}

// sourcesOf returns the entries that e's constructor is given, and the entries that its descriptor depends on.
func (d *deployer) sourcesOf(p *plan, e *entry) (all []*entry) {
	for _, want := range e.component.wants {
		all = append(all, d.sources(p, want.Key)...)
	}
	for _, dep := range e.deps {
		all = dep.appendConstructed(all)
	}
	return all
}

func keysOf(entries []*entry) []string {
	keys := make([]string, len(entries))
	for i, e := range entries {
		keys[i] = e.key()
	}
	return keys
}

func gatesOf(entries []*entry) (gates []*lease.Gate) {
	for _, e := range entries {
		if e.running != nil && e.running.GateOrNil() != nil {
			gates = append(gates, e.running.Gate)
		}
	}
	return gates
}

type enableParams struct {
	fx.In
	Directory  wiring.Directory
	Supervisor *service.Supervisor
	Swapper    supervision.Swapper
	Log        *slog.Logger `optional:"true"`
}

// enableRedeploys is invoked after all entries have been constructed. A reload may redeploy
// them once the supervisor has called the check, which learns the fixed graph.
func (d *deployer) enableRedeploys(in enableParams) {
	p := d.current.Load()
	d.log = cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "fxregistry")
	d.supervisor = in.Supervisor
	d.swapper = in.Swapper
	in.Swapper.Expect(func() error {
		p.each(func(e *entry) {
			if e.component != nil && e.running == nil {
				e.running = &deployed{Deployment: in.Directory[e.listing], standIn: true}
				d.standIns[e.key()] = e.running
			}
		})
		err := d.learnFixedGraph(p)
		d.redeploysEnabled.Store(err == nil)
		return err
	})
}

// rebuildOf returns how the supervisor has an entry rebuilt that has failed.
func (d *deployer) rebuildOf(failed *deployed) *supervision.Rebuild {
	return &supervision.Rebuild{
		Failed: func() {
			failed.Gate.Set(lease.Down)
			for _, dependant := range d.current.Load().withDependants([]*deployed{failed}) {
				dependant.Gate.Set(lease.Down)
			}
		},
		Run: func(ctx context.Context, last bool) error {
			return d.conf.Reloads().Repeat(ctx, rebuilding{failed, last})
		},
	}
}

// followOnly is a reload's part where nothing is redeployed, as under a command: the entries' Lives still follow.
func (d *deployer) followOnly(c *candidate) (reload.Change, error) {
	var errs []error
	d.current.Load().each(func(e *entry) {
		if e.running != nil && e.running.scope != nil {
			errs = append(errs, e.running.scope.Keep(c))
		}
	})
	return reload.Change{}, wiring.Join(errs...)
}

// withDependants returns the redeployable values of p that are among the given values, or depend on any of them.
func (p *plan) withDependants(given []*deployed) (all []*deployed) {
	if len(given) == 0 {
		return nil
	}
	memo := map[*deployed]bool{}
	for _, d := range given {
		memo[d] = true
	}
	var isAffected func(d *deployed) bool
	isAffected = func(d *deployed) bool {
		affected, known := memo[d]
		if !known {
			affected = slices.ContainsFunc(d.sources, func(key string) bool { return isAffected(p.byHandle(key).running) })
			memo[d] = affected
		}
		return affected
	}
	p.each(func(e *entry) {
		if e.running != nil && e.running.scope != nil && isAffected(e.running) {
			all = append(all, e.running)
		}
	})
	return all
}
