package consul

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/consul/api"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/consulapi"
	"github.com/fxkit/fxkit/internal/contexts"
)

type providerConfig struct {
	Consul    fxconf.Value `json:"consul"`
	Discovery struct {
		// ScanPeriod is the pause after a query that has failed.
		ScanPeriod time.Duration `json:"scan-period" default:"2s" validate:"gt=0"`
		// Settle is how long after an outage an empty list is not believed, since instances are yet to register again.
		Settle time.Duration `json:"settle" default:"30s" validate:"gte=0"`
	} `json:"discovery"`
}

type provider struct {
	agent
	providerConfig
}

func newProvider(config providerConfig, in dependencies) (*provider, error) {
	a, err := newAgent(config.Consul, in)
	return &provider{a, config}, err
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

func (p *provider) Watch(ctx context.Context, service string, update func([]fxsd.Instance, error)) {
	queries := p.Blocking()
	for longWait, had := queries.Wait, false; ctx.Err() == nil; {
		var entries []*api.ServiceEntry
		err := queries.Next(ctx, func(q *api.QueryOptions) (meta *api.QueryMeta, err error) {
			q.AllowStale = true // so that any server answers, also without a leader
			entries, meta, err = p.Health().Service(service, "", true, q)
			if err == nil && len(entries) == 0 && meta.ResultsFilteredByACLs {
				err = errors.New("the token may not see the instances; give it service:read and node:read")
			}
			return meta, err
		})
		switch queries.Wait = longWait; {
		case err != nil:
			update(nil, err)
			contexts.Sleep(ctx, p.Discovery.ScanPeriod)
		case len(entries) == 0 && had && time.Since(queries.Upset) < p.Discovery.Settle:
			queries.Wait = p.Discovery.ScanPeriod
		default:
			had = len(entries) > 0
			update(instancesOf(entries), nil)
		}
	}
}

func instancesOf(entries []*api.ServiceEntry) (all []fxsd.Instance) {
	for _, e := range entries {
		i := fxsd.Instance{Host: cmp.Or(e.Service.Address, e.Node.Address), Port: uint16(e.Service.Port), Tags: e.Service.Tags} //nolint:gosec // it is a port
		for _, tag := range i.Tags {
			if root, ok := strings.CutPrefix(tag, "root:"); ok {
				i.Root = root
			}
		}
		i.TLS = slices.Contains(i.Tags, "ssl")
		all = append(all, i)
	}
	return all
}
