package fxregistry

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// plan is what the configuration asks for, checked but not yet constructed.
//
// It is made in passes over the "registry:..." sections. Each pass collects its errors and goes on,
// so that all mistakes are reported at once.
//
//	plan_read.go       decode each registry's settings, and each entry's descriptor
//	plan_nest.go       link nested registries, and work out which are active
//	plan_component.go  find each active entry's component, and bind its section
//	plan_depend.go     follow dependsOn, and report cycles
//	offers.go          index the entries by the keys that they offer to fx
//
// Plans are made for three purposes:
//
//	the start       conf is set, and the sections are bound
//	a redeployment  previous is set; only the entries that are to be built are bound, later on
//	a trial         neither is set, and the sections are only checked; see checkReloads
type plan struct {
	conf       *fxconf.Config
	components map[string]*component
	registries []*registry
	byName     map[string]*registry
	// providers holds the entries behind each key of fx.
	providers map[ctor.Key][]*entry
	// ambiguous holds the keys that are no groups, and yet have several providers.
	ambiguous []ctor.Key
	catalog   *wiring.Catalog

	// previous and changes are set while a redeployment's plan is made.
	previous *plan
	changes  func(path string) []string

	errs     []error
	warnings []error
	ignored  []string // keys that have no meaning here
}

func newPlan(conf *fxconf.Config, definitions []*definition) *plan {
	p := &plan{conf: conf, components: map[string]*component{}, byName: map[string]*registry{}}
	p.index(definitions)
	p.resolve(conf.Sections(wiring.RegistryPrefix))
	p.indexOffers()
	p.makeCatalog(&wiring.Catalog{Usage: &wiring.Usage{}, History: &wiring.History{}, Makers: p.makers})
	return p
}

// makeCatalog lists the entries in a catalog that is otherwise like the given catalog.
func (p *plan) makeCatalog(like *wiring.Catalog) {
	p.catalog = &wiring.Catalog{Registries: map[string][]*wiring.Listing{}, Usage: like.Usage, History: like.History, Makers: like.Makers}
	for _, r := range p.registries {
		p.catalog.Registries[r.name] = nil
		for _, e := range r.entries {
			p.catalog.Registries[r.name] = append(p.catalog.Registries[r.name], e.listing)
		}
	}
}

func (p *plan) resolve(sections []fxconf.Value) {
	for _, section := range sections {
		p.read(section)
	}
	p.each(p.nest)
	for _, r := range p.registries {
		r.resolveActivation()
	}
	p.dropNewFixed()
	slices.SortStableFunc(p.registries, func(a, b *registry) int { return cmp.Compare(a.phase, b.phase) })
	p.each(func(e *entry) {
		e.listing.Disabled = !e.active() && !e.broken
		if e.active() {
			p.chooseComponent(e)
			p.addDependencies(e, e)
		}
		if e.enabled() {
			var err error
			e.listing.Prefix, err = e.busPrefix(p.components[e.Main])
			e.listing.Remote = e.Remote
			p.fail(err)
		}
	})
	p.each(func(e *entry) { p.breakCycles(e, nil) })
}

// dropNewFixed leaves out of a redeployment's plan the registries that have appeared without config.redeploy. They need a restart.
func (p *plan) dropNewFixed() {
	if p.previous == nil {
		return
	}
	p.registries = slices.DeleteFunc(p.registries, func(r *registry) bool {
		isNew := !r.redeploys && p.previous.byName[r.name] == nil
		if isNew {
			delete(p.byName, r.name)
		}
		return isNew
	})
}

// size counts the entries.
func (p *plan) size() (n int) {
	for _, r := range p.registries {
		n += len(r.entries)
	}
	return n
}

func (p *plan) redeploys() bool {
	return slices.ContainsFunc(p.registries, func(r *registry) bool { return r.redeploys })
}

// byHandle finds an entry by its key. It is nil if there is none.
func (p *plan) byHandle(key string) *entry {
	for _, r := range p.registries {
		if id, ok := strings.CutPrefix(key, r.name); ok && strings.HasPrefix(id, "/") && r.byID[id[1:]] != nil {
			return r.byID[id[1:]]
		}
	}
	return nil
}

// allWants lists what any definition may ask fx for, in a steady order.
func (p *plan) allWants() (wants []ctor.Input) {
	for _, name := range slices.Sorted(maps.Keys(p.components)) {
		c := p.components[name]
		wants = append(append(wants, c.wants...), c.subscriptionNeeds()...)
	}
	return wants
}

// mayOffer reports whether a redeployment could bring an entry that is a t.
func (p *plan) mayOffer(t reflect.Type) bool {
	for _, c := range p.components {
		if c.Result == t || slices.Contains(c.As, t) {
			return p.redeploys()
		}
	}
	return false
}

func (p *plan) each(fn func(*entry)) {
	for _, r := range p.registries {
		for _, e := range r.entries {
			fn(e)
		}
	}
}

func (p *plan) fail(errs ...error) {
	for _, err := range errs {
		if err != nil {
			p.errs = append(p.errs, err)
		}
	}
}

// problems returns all that is wrong.
func (p *plan) problems() error {
	errs := slices.Clone(p.errs)
	p.each(func(e *entry) { errs = append(errs, e.problem) })
	return wiring.Join(errs...)
}
