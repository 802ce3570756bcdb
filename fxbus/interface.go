package fxbus

import (
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Interface describes the Go interface I as addresses on the bus. fxbusgen writes one.
type Interface[I any] struct {
	// Client returns an I whose methods send messages. It takes [Prefix] and [Timeout].
	Client func(bus *Bus, opts ...Option) I
	// Handlers pairs each of impl's methods with its address, for [Bus.Serve]. It must not call impl, which may be nil.
	Handlers func(impl I) []Handler
}

// group holds the entries that serve I under a prefix.
func (Interface[I]) group(prefix string) string {
	t := reflect.TypeFor[I]()
	return "fxbus:" + prefix + t.PkgPath() + "." + t.Name()
}

// declare is for a client.
func (i Interface[I]) declare(bus *Bus, opts []Option) error {
	if err := (settings{}).with(opts).checkSending(); err != nil {
		return wiring.Join(failure(reflect.TypeFor[I]().String(), err))
	}
	var none I
	return wiring.Join(bus.declare(reflect.TypeFor[I]().String(), i.Handlers(none), opts))
}

// Serve has each entry of a definition serve I while it is running, under its
// descriptor's "prefix". Every instance is a subscription of its own, as [Subscribes] describes.
func Serve[I any](i Interface[I], opts ...Option) fxregistry.Option {
	prefixed := func(prefix string) []Option {
		if prefix == "" {
			return opts
		}
		return append(slices.Clip(opts), Prefix(prefix))
	}
	role := entrydef.Role{
		Type:      reflect.TypeFor[I](),
		Group:     func(prefix string) string { return i.group(settings{}.with(prefixed(prefix)).prefix) },
		Supervise: func(prefix string) service.Option { return Subscribes(i.Handlers, prefixed(prefix)...) },
		StandIn: func(graph *fxgraph.Graph, prefix string, value any) error {
			bus, _, err := fxgraph.Resolve[*Bus](graph)
			if err == nil {
				_, err = bus.Serve(i.Handlers(value.(I)), prefixed(prefix)...)
			}
			return err
		},
	}
	return func(o *entrydef.Options) { o.Roles = append(o.Roles, role) }
}

// Client provides an I that sends to the bus. Whoever takes it starts after the entries
// that [Serve] it in this process, and stops before them. With a [Prefix], it is
// provided under an fx name that equals the prefix.
//
// Entries that call each other cannot both start last: let one make its client with [Interface.Client].
func Client[I any](i Interface[I], opts ...Option) fx.Option {
	prefix := settings{}.with(opts).prefix
	build := func(bus *Bus, _ []*wiring.Deployment) (I, error) {
		return i.Client(bus, opts...), i.declare(bus, opts)
	}
	return fx.Provide(fx.Annotate(ctor.Tagged(build, "", wiring.Group(i.group(prefix))+" "+fxgraph.ByName), fx.ResultTags(string(ctor.Tag("name", prefix)))))
}
