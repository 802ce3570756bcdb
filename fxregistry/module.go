package fxregistry

import (
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/ctor"
	"github.com/fxkit/fxkit/internal/fxgraph"
	"github.com/fxkit/fxkit/internal/wiring"
)

// Module deploys every entry of every "registry:..." section. An application has
// one such module, and needs service.Module beside it.
//
// All problems with descriptors and their sections are reported together, before
// any component is constructed.
func Module(conf *fxconf.Config, definitions ...Definition) fx.Option {
	p := newPlan(conf, Library(definitions...).all)
	catalog := &wiring.Catalog{Registries: map[string][]*wiring.Listing{}}
	var groups []reflect.StructField
	for _, r := range p.registries {
		catalog.Registries[r.name] = nil
		for _, e := range r.entries {
			catalog.Registries[r.name] = append(catalog.Registries[r.name], e.listing)
		}
		groups = append(groups, groupField(len(groups), r.name))
	}
	constructors := append(p.constructors(),
		func() *wiring.Catalog { return catalog },
		p.findings,
		directory(groups),
	)
	// A child module's invokes run before the root's. It costs a scope, so it is there only when needed.
	early := fx.Options()
	if p.problems() != nil {
		early = fx.Module("fxregistry", fx.Invoke(wiring.Findings.Err))
	} else if i := slices.IndexFunc(p.registries, func(r *registry) bool { return r.phase >= service.PhaseMain }); i != 0 && len(groups) > 0 {
		// Constructed first, system-init is not held back by anyone's lifecycle hook.
		if i > 0 {
			groups = groups[:i]
		}
		in := ctor.Object[fx.In](groups...)
		early = fx.Module("fxregistry", fx.Invoke(wiring.Findings.Err, ctor.Make([]reflect.Type{in}, in, 0, nil)))
	}
	return fx.Options(fx.Provide(constructors...), early, fx.Invoke(p.warn, p.checkReloads, func(wiring.Directory) {}))
}

func groupField(i int, registry string) reflect.StructField {
	return ctor.Field(i, reflect.TypeFor[[]*wiring.Deployment](), groupTag(registry)+" "+fxgraph.Eager)
}

func (p *plan) findings() wiring.Reports {
	all := []wiring.Finding{{Err: wiring.Join(p.errs...), Describe: p.describe}}
	p.each(func(e *entry) {
		if e.problem != nil {
			all = append(all, wiring.Finding{Err: e.problem, About: e.listing.Handle()})
		}
	})
	return wiring.Reports{All: all}
}

func groupTag(registry string) reflect.StructTag {
	return wiring.Group(wiring.RegistryPrefix + registry)
}

func directory(groups []reflect.StructField) any {
	return ctor.Make([]reflect.Type{ctor.Object[fx.In](groups...)}, reflect.TypeFor[wiring.Directory](), 0, func(args []reflect.Value, out reflect.Value) error {
		all := wiring.Directory{}
		for i := range groups {
			for _, d := range args[0].Field(1 + i).Interface().([]*wiring.Deployment) {
				all[d.Listing] = d
			}
		}
		out.Set(reflect.ValueOf(all))
		return nil
	})
}

func (p *plan) warn(in wiring.OptionalLogger) {
	log := slog.Default()
	if in.Log != nil {
		log = in.Log.With(wiring.ComponentKey, "fxregistry")
	}
	for _, warning := range p.warnings {
		log.Warn(warning.Error())
	}
	if len(p.ignored) > 0 {
		log.Warn("these keys have no meaning here and are ignored", "keys", p.ignored)
	}
}

// offer is a type under an fx name, which may be empty.
type offer struct {
	typ  reflect.Type
	name string
}

func (e *entry) offers() []offer {
	c := e.component
	var offers []offer
	for _, t := range append([]reflect.Type{c.Result}, c.As...) {
		if slices.Contains(offers, offer{t, e.id}) {
			continue
		}
		offers = append(offers, offer{t, e.id})
		// A bare function type says too little to be the registry's alone, unless As asks for it.
		if !c.ByNameOnly && !c.takes(t) && (t.Kind() != reflect.Func || slices.Contains(c.As, t)) {
			offers = append(offers, offer{t, ""})
		}
	}
	return offers
}

func (p *plan) constructors() []any {
	problems := wiring.Join(p.errs...)
	holders := map[offer][]*entry{}
	var contested []offer
	p.each(func(e *entry) {
		if e.component == nil {
			return
		}
		for _, o := range e.offers() {
			if holders[o] = append(holders[o], e); len(holders[o]) == 2 {
				contested = append(contested, o)
			}
		}
	})
	var constructors []any
	for _, r := range p.registries {
		for order, e := range r.entries {
			switch {
			case e.component != nil:
				offers := e.offers()
				for i, o := range offers {
					if len(holders[o]) > 1 && o.name != "" { // the same id in two registries
						offers[i].name = e.key()
					}
				}
				offers = slices.DeleteFunc(offers, func(o offer) bool { return len(holders[o]) > 1 })
				constructors = append(constructors, e.constructor(order, offers, wiring.Join(problems, e.problem)))
			case e.nested != nil && e.active():
				out := ctor.Object[fx.Out](e.handle(0))
				constructors = append(constructors, ctor.Make([]reflect.Type{e.inputs(nil)}, out, 0, nil))
			}
		}
	}
	for _, o := range contested {
		constructors = append(constructors, ambiguous(o, holders[o]))
	}
	return constructors
}

// ambiguous provides an error in place of what several entries could be. Only one who asks for it sees it.
func ambiguous(o offer, holders []*entry) any {
	out := ctor.Object[fx.Out](ctor.Field(0, o.typ, ctor.Tag("name", o.name)))
	return ctor.Make(nil, out, 0, func([]reflect.Value, reflect.Value) error {
		first, second := holders[0], holders[1]
		name := first.id
		if o.name != "" {
			name = first.key()
		}
		return wiring.Join(second.at.Errorf("something takes one %s, but both this entry and %s are one; disable one, "+
			"take one by name (`name:%q`), or take them all with fxregistry.Collect", o.typ, first.listing.Origin, name))
	})
}
