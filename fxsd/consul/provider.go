package consul

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/consul/api"
	"golang.org/x/time/rate"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
)

type providerConfig struct {
	Consul    fxconf.Value `json:"consul"`
	Discovery struct {
		// ScanPeriod is the pause after a query that has failed.
		ScanPeriod time.Duration `json:"scan-period" default:"2s" validate:"gt=0"`
		// Settle is how long after an outage an empty list is not believed, since instances are yet to register again.
		Settle time.Duration `json:"settle" default:"30s" validate:"gte=0"`
		// MaxBlocking is how many services are followed by a blocking query, each of which holds
		// a connection. An agent allows 200 from one address, for all processes there together.
		MaxBlocking int `json:"maxBlocking" default:"32" validate:"gte=0"`
	} `json:"discovery"`
}

type provider struct {
	agent
	providerConfig
	// blocking and asking are semaphores for the blocking queries and the others.
	blocking, asking chan struct{}
	polls            *rate.Limiter
}

const maxAsking, pollsPerSecond = 8, 100

func newProvider(config providerConfig, in dependencies) (*provider, error) {
	a, err := newAgent(config.Consul, in)
	return &provider{
		agent: a, providerConfig: config, polls: rate.NewLimiter(pollsPerSecond, 1),
		blocking: make(chan struct{}, config.Discovery.MaxBlocking), asking: make(chan struct{}, maxAsking),
	}, err
}

func (p *provider) Start(ctx context.Context) error {
	if err := p.open(); err != nil {
		return err
	}
	return p.Do(ctx, func(ctx context.Context) error {
		_, err := p.Status().LeaderWithQueryOptions(consulapi.Query(ctx))
		return err
	})
}

// Watch follows the first services with blocking queries, and polls for the others.
func (p *provider) Watch(ctx context.Context, service string, update func([]fxsd.Instance, error)) {
	blocks := false
	select {
	case p.blocking <- struct{}{}:
		blocks = true
		defer func() { <-p.blocking }()
	default:
	}
	queries := p.Blocking()
	for longWait, had := queries.Wait, false; ctx.Err() == nil; {
		instances, err := p.query(ctx, service, queries, blocks)
		queries.Wait = longWait
		switch {
		case err != nil:
			update(nil, err)
		case len(instances) == 0 && had && time.Since(queries.Upset) < p.Discovery.Settle:
			queries.Wait = p.Discovery.ScanPeriod
		default:
			had = len(instances) > 0
			update(instances, nil)
		}
		if err != nil || !blocks {
			contexts.Sleep(ctx, p.Discovery.ScanPeriod)
			_ = p.polls.Wait(ctx) // its only error is the end of ctx
		}
	}
}

func (p *provider) query(ctx context.Context, service string, queries *consulapi.Blocking, blocks bool) (instances []fxsd.Instance, _ error) {
	next := queries.Next
	if !blocks {
		next = queries.Poll
		select {
		case p.asking <- struct{}{}:
			defer func() { <-p.asking }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	err := next(ctx, func(q *api.QueryOptions) (*api.QueryMeta, error) {
		q.AllowStale = true // so that any server answers, also without a leader
		entries, meta, err := p.Health().Service(service, "", false, q)
		if err == nil && len(entries) == 0 && meta.ResultsFilteredByACLs {
			err = errors.New("the token may not see the instances; give it service:read and node:read")
		}
		instances = instancesOf(entries)
		return meta, err
	})
	return instances, err
}

// instancesOf makes those whose checks are at "warning" backups of those that pass.
func instancesOf(entries []*api.ServiceEntry) (all []fxsd.Instance) {
	for _, e := range entries {
		i := fxsd.Instance{Host: cmp.Or(e.Service.Address, e.Node.Address), Port: uint16(e.Service.Port), Tags: e.Service.Tags} //nolint:gosec // it is a port
		switch e.Checks.AggregatedStatus() {
		case api.HealthPassing:
		case api.HealthWarning:
			i.Priority = 1
		default:
			continue
		}
		for _, tag := range i.Tags {
			if root, ok := strings.CutPrefix(tag, "root:"); ok {
				i.Root = root
			}
			if name, ok := strings.CutPrefix(tag, "serverName:"); ok {
				i.ServerName = name
			}
		}
		i.TLS = slices.Contains(i.Tags, "ssl")
		all = append(all, i)
	}
	return all
}
