package fxbus

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Clients holds a client for each entry of a registry, in the order that the configuration lists them.
// It follows a registry that redeploys.
type Clients[I any] struct {
	_       [0]func() // so that it cannot be compared
	current *atomic.Pointer[clients[I]]
}

type clients[I any] struct {
	ids  []string
	byID map[string]I
}

// Collect provides [Clients] for the enabled entries of a registry, local or "remote".
// Each must have a prefix of its own. Whoever takes them starts after the local ones.
func Collect[I any](i Interface[I], registry string, opts ...Option) fx.Option {
	build := func(bus *Bus, conf *fxconf.Config, catalog *wiring.Catalog, _ []*wiring.Deployment) (Clients[I], error) {
		c := Clients[I]{current: new(atomic.Pointer[clients[I]])}
		first, err := i.collect(bus, catalog, registry, opts)
		c.current.Store(first)
		if conf == nil || err != nil {
			return c, err
		}
		conf.Reloads().Join(false, func(_ context.Context, candidate *reload.Candidate[fxconf.Value]) (reload.Change, error) {
			generation, changed := candidate.Deployed.(*wiring.Generation)
			if !changed {
				return reload.Change{}, nil
			}
			next, err := i.collect(bus, generation.Catalog, registry, opts)
			return reload.Change{Commit: func() { c.current.Store(next) }}, err
		})
		return c, nil
	}
	members := wiring.Group(wiring.RegistryPrefix+registry) + " " + fxgraph.ByName
	return fx.Provide(ctor.Tagged(build, "", `optional:"true"`, "", members))
}

func (i Interface[I]) collect(bus *Bus, catalog *wiring.Catalog, registry string, opts []Option) (*clients[I], error) {
	listings, err := catalog.Registry(registry)
	if err != nil {
		return nil, wiring.Join(fmt.Errorf("fxbus.Collect: %w", err))
	}
	c, owners := &clients[I]{byID: map[string]I{}}, map[string]string{}
	var errs []error
	for _, l := range listings {
		if l.Disabled && !l.Remote {
			continue
		}
		if other, taken := owners[l.Prefix]; taken {
			errs = append(errs, fmt.Errorf(`%s: it has the same addresses on the bus as %q; give each "prefix": true`, l.Origin, other))
		} else if t := reflect.TypeFor[I](); l.Type != nil && !l.Type.AssignableTo(t) {
			errs = append(errs, fmt.Errorf("%s: the registry is collected as %s, which a %s is not; move the entry to another registry", l.Origin, t, l.Type))
		}
		own := append(slices.Clip(opts), Prefix(l.Prefix))
		owners[l.Prefix] = l.ID
		c.ids = append(c.ids, l.ID)
		c.byID[l.ID] = i.Client(bus, own...)
		errs = append(errs, i.declare(bus, own))
	}
	return c, wiring.Join(errs...)
}

func (c Clients[I]) load() *clients[I] {
	if c.current == nil {
		return &clients[I]{}
	}
	return c.current.Load()
}

// IDs returns the entries' ids.
func (c Clients[I]) IDs() []string { return slices.Clone(c.load().ids) }

// Get returns the client of an entry.
func (c Clients[I]) Get(id string) (client I, ok bool) {
	client, ok = c.load().byID[id]
	return client, ok
}

// All yields each entry's id and client.
func (c Clients[I]) All() iter.Seq2[string, I] {
	return func(yield func(string, I) bool) {
		now := c.load()
		for _, id := range now.ids {
			if !yield(id, now.byID[id]) {
				return
			}
		}
	}
}
