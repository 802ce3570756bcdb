package fxregistry

import (
	"fmt"
	"reflect"
	"runtime"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Definition is one or more components that configuration may deploy.
type Definition struct{ all []*definition }

type definition struct {
	name, where string
	constructor any
	options
}

type options = entrydef.Options

// Entry tells a constructor which entry it is constructing. Take it as a parameter.
type Entry struct {
	Registry, ID string
	// Instance counts from 0 to Instances-1.
	Instance, Instances int
	// Prefix is the entry's prefix on the bus, if it has one.
	Prefix string
}

// Define makes a constructor available to descriptors whose "main" is name.
//
// The constructor returns one value, and perhaps an error. Its parameters come from
// fx, directly, in an fx.In or through fx.Annotate, except for an [Entry] and the
// types of [Config]. A *slog.Logger gets the attribute "component", with the entry's id.
func Define(name string, constructor any, opts ...Option) Definition {
	_, file, line, _ := runtime.Caller(1)
	d := &definition{name: name, where: fmt.Sprintf("%s:%d", file, line), constructor: constructor}
	for _, opt := range opts {
		opt(&d.options)
	}
	return Definition{[]*definition{d}}
}

// Library bundles definitions, so that a package can export them as one value.
func Library(definitions ...Definition) Definition {
	var bundle Definition
	for _, d := range definitions {
		bundle.all = append(bundle.all, d.all...)
	}
	return bundle
}

// Names returns the name of each component in the definition, without aliases. It exists for fxtest.
func (d Definition) Names() []string {
	names := make([]string, len(d.all))
	for i, one := range d.all {
		names[i] = one.name
	}
	return names
}

// Option changes a definition.
type Option func(*options)

// Config gives the constructor its entry's own section, as T or as *fxconf.Live[T].
//
// The section is the one at the descriptor's "configPath", else its
// "verticleConfig", else the top-level key that equals its id.
func Config[T any](opts ...fxconf.BindOption) Option {
	s := &entrydef.Section{Fixed: reflect.TypeFor[T](), Live: reflect.TypeFor[*fxconf.Live[T]](), Binding: wiring.BindingOf(opts)}
	s.Bind = func(conf *fxconf.Config, path string) (entrydef.Bound, error) {
		live, err := fxconf.NewLive[T](conf, path, opts...)
		return entrydef.Bound{Live: live, Fixed: func() reflect.Value { return reflect.ValueOf(new(live.Fixed())).Elem() }}, err
	}
	s.Check = func(at fxconf.Value) error { return at.Decode(new(T), opts...) }
	return func(d *options) { d.Section = s }
}

// As provides the component as the interface I too, so that configuration picks the implementation.
func As[I any]() Option {
	return func(d *options) { d.As = append(d.As, reflect.TypeFor[I]()) }
}

// ByNameOnly provides the component only under its entry's id. Use it where
// something other than the registry also provides its type.
func ByNameOnly() Option { return func(d *options) { d.ByNameOnly = true } }

// Prefixed makes each entry's prefix on the bus its id, unless its descriptor says otherwise.
func Prefixed() Option { return func(d *options) { d.Prefixed = true } }

// Alias gives the definition more names, such as one that it used to have.
func Alias(names ...string) Option {
	return func(d *options) { d.Aliases = append(d.Aliases, names...) }
}

// Supervise says how the component is supervised. What a descriptor sets wins.
func Supervise(opts ...service.Option) Option {
	return func(d *options) { d.Supervision = append(d.Supervision, opts...) }
}
