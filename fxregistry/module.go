package fxregistry

import (
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Module deploys every entry of every "registry:..." section. An application has
// one such module, and needs service.Module beside it.
//
// All problems with descriptors and their sections are reported together, before
// any component is constructed.
//
// It provides each [Ref] that the application takes. In a plain fx.New, give it before any fx.Module that takes one.
func Module(conf *fxconf.Config, definitions ...Definition) fx.Option {
	p := newPlan(conf, Library(definitions...).all)
	d := &deployer{conf: conf, lastGeneration: 1, collectors: map[ctor.Key]collector{}, standIns: map[string]*deployed{}, byDefinition: map[*component][]ctor.Key{}}
	d.current.Store(p)
	var groups []reflect.StructField
	for _, r := range p.registries {
		groups = append(groups, groupField(len(groups), r.name))
	}
	constructors := append(d.constructors(p),
		func() *wiring.Catalog { return p.catalog },
		func(in attachParams) (attached, error) { return attached{}, d.attach(in) },
		func(attached) wiring.Reports { return p.findings() }, // so that it comes first under app.Main
		directory(groups),
	)
	// A child module's invokes run before the root's.
	early := []any{func(attached) {}}
	if p.problems() != nil {
		early = []any{wiring.Findings.Err}
	} else if first := earlyGroups(p, groups); len(first) > 0 {
		// Constructed first, system-init is not held back by anyone's lifecycle hook.
		in := ctor.Object[fx.In](first...)
		early = []any{wiring.Findings.Err, ctor.Make([]reflect.Type{in}, in, 0, nil)}
	}
	late := []any{p.warn, p.checkReloads, func(wiring.Directory) {}}
	if p.redeploys() {
		late = append(late, d.enableRedeploys)
	}
	return fx.Options(fx.Provide(constructors...), fx.Module("fxregistry", fx.Invoke(early...)), fx.Invoke(late...))
}

func earlyGroups(p *plan, groups []reflect.StructField) []reflect.StructField {
	if i := slices.IndexFunc(p.registries, func(r *registry) bool { return r.phase >= service.PhaseMain }); i >= 0 {
		return groups[:i]
	}
	return groups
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
	p.warnOfNew(&plan{}, log)
}

// warnOfNew logs the warnings that an earlier plan has not had.
func (p *plan) warnOfNew(earlier *plan, log *slog.Logger) {
	for _, warning := range p.warnings {
		if !slices.ContainsFunc(earlier.warnings, func(other error) bool { return other.Error() == warning.Error() }) {
			log.Warn(warning.Error())
		}
	}
	ignored := slices.DeleteFunc(slices.Clone(p.ignored), func(key string) bool { return slices.Contains(earlier.ignored, key) })
	if len(ignored) > 0 {
		log.Warn("these keys have no meaning here and are ignored", "keys", ignored)
	}
}

// constructors returns the functions by which fx makes the first generation.
func (d *deployer) constructors(p *plan) []any {
	problems := wiring.Join(p.errs...)
	var constructors []any
	p.each(func(e *entry) {
		switch {
		case e.component != nil:
			constructors = append(constructors, d.constructor(p, e, wiring.Join(problems, e.problem)))
		case e.nested != nil && e.active():
			out := ctor.Object[fx.Out](e.handle(0))
			constructors = append(constructors, ctor.Make([]reflect.Type{e.inputs(nil)}, out, 0, nil))
		}
	})
	// In place of what several entries could be, there is an error. Only a function that asks for the key sees it.
	for _, key := range p.ambiguous {
		out := ctor.Object[fx.Out](ctor.Field(0, key.Type, ctor.Tag("name", key.Name)))
		constructors = append(constructors, ctor.Make(nil, out, 0, func([]reflect.Value, reflect.Value) error { return p.ambiguity(key) }))
	}
	return constructors
}
