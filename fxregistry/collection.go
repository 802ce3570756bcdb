package fxregistry

import (
	"cmp"
	"fmt"
	"iter"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Collection is the enabled entries of one registry, in the order that the
// configuration lists them. Whoever takes it starts after all of them.
type Collection[T any] struct {
	ids  []string
	byID map[string][]T
}

// Collect provides a registry as a [Collection] of T. The registry is named
// without "registry:"; its section must exist, and every entry must be a T.
func Collect[T any](registry string) fx.Option { return collect[T](registry, "") }

// CollectNamed is [Collect] under the registry's name as an fx name, for two registries of one type.
func CollectNamed[T any](registry string) fx.Option { return collect[T](registry, registry) }

func collect[T any](registry, name string) fx.Option {
	build := func(catalog *wiring.Catalog, members []*wiring.Deployment) (Collection[T], error) {
		c := Collection[T]{byID: map[string][]T{}}
		if _, err := catalog.Registry(registry); err != nil {
			return c, wiring.Join(fmt.Errorf("fxregistry.Collect: %w", err))
		}
		var errs []error
		for _, m := range slices.SortedFunc(slices.Values(members), func(a, b *wiring.Deployment) int { return cmp.Compare(a.Order, b.Order) }) {
			c.ids = append(c.ids, m.ID)
			for _, instance := range m.Instances {
				value, ok := instance.(T)
				c.byID[m.ID] = append(c.byID[m.ID], value)
				if !ok {
					errs = append(errs, fmt.Errorf("%s: the registry is collected as %s, which a %T is not; move the entry to another registry",
						m.Origin, reflect.TypeFor[T](), instance))
				}
			}
		}
		return c, wiring.Join(errs...)
	}
	again := collector{ctor.KeyFor[Collection[T]](name), registry, func(catalog *wiring.Catalog, members []*wiring.Deployment) (any, error) {
		return build(catalog, members)
	}}
	return fx.Provide(
		fx.Annotate(ctor.Tagged(build, "", groupTag(registry)+" "+fxgraph.ByName), fx.ResultTags(string(ctor.Tag("name", name)))),
		fx.Annotate(func() collector { return again }, fx.ResultTags(`group:"fxregistry.collectors"`)),
	)
}

// collector makes a [Collection] again, for a redeployment.
type collector struct {
	key      ctor.Key
	registry string
	collect  func(*wiring.Catalog, []*wiring.Deployment) (any, error)
}

// IDs returns the entries' ids.
func (c Collection[T]) IDs() []string { return slices.Clone(c.ids) }

// Get returns an entry's component: the first, if it has several instances.
func (c Collection[T]) Get(id string) (component T, ok bool) {
	if instances := c.byID[id]; len(instances) > 0 {
		return instances[0], true
	}
	return component, false
}

// All yields every instance of every entry, with the entry's id.
func (c Collection[T]) All() iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for _, id := range c.ids {
			for _, instance := range c.byID[id] {
				if !yield(id, instance) {
					return
				}
			}
		}
	}
}
