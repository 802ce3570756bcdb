package fxregistry

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// shape is what an entry's value depends on, apart from its own descriptor's text, its section and other entries.
type shape struct {
	instances int
	phase     service.Phase
	section   string
}

func (e *entry) shape() shape {
	return shape{e.instances(e.registry.strategy), e.registry.phase, e.sectionPath}
}

// nextSections returns the registries to plan with: the candidate's where they redeploy, and elsewhere the sections from the start.
func (p *plan) nextSections(root fxconf.Value) (sections []fxconf.Value) {
	for _, r := range p.registries {
		if !r.redeploys {
			sections = append(sections, r.section)
		}
	}
	for _, key := range root.Keys() {
		name, isRegistry := strings.CutPrefix(key, wiring.RegistryPrefix)
		if r := p.byName[name]; isRegistry && (r == nil || r.redeploys) {
			sections = append(sections, root.Key(key))
		}
	}
	slices.SortStableFunc(sections, func(a, b fxconf.Value) int { return cmp.Compare(a.Path(), b.Path()) })
	return sections
}

// isTouched reports whether a candidate may change any entry.
func (p *plan) isTouched(c *candidate) bool {
	for _, section := range p.nextSections(c.Root) {
		if r := p.byName[registryName(section)]; r == nil || r.redeploys && !slices.Equal(r.section.Keys(), section.Keys()) {
			return true
		}
	}
	isStale := func(e *entry) bool {
		return e.running != nil && e.running.scope != nil && e.running.scope.Stale(c) != ""
	}
	return slices.ContainsFunc(p.registries, func(r *registry) bool {
		descriptorsChanged := r.redeploys && len(c.Changes(r.section.Path())) > 0
		return descriptorsChanged || slices.ContainsFunc(r.entries, isStale)
	})
}

// next plans a candidate. It binds no section, and constructs nothing.
func (p *plan) next(c *candidate) (*plan, error) {
	n := &plan{components: p.components, byName: map[string]*registry{}, previous: p, changes: c.Changes}
	n.resolve(p.nextSections(c.Root))
	n.previous, n.changes = nil, nil
	for _, r := range n.registries {
		switch was := p.byName[r.name]; {
		case was == nil:
		case was.redeploys && !r.redeploys && len(r.entries) > 0:
			n.fail(r.section.Errorf("redeployment cannot be switched off while the application runs; put back config.redeploy or the entry that nests this registry, remove the registry too, or restart"))
		case !was.redeploys && r.redeploys:
			n.fail(r.section.Errorf("a registry that redeploys now nests this one, which does not; that needs a restart"))
		}
	}
	n.indexOffers()
	return n, wiring.Join(n.errs...)
}

// decision is which entries of a new plan are built, and which keep the values that they have.
type decision struct {
	*redeployment
	// why holds the reason to build each entry. It is "" for an entry that is kept.
	why      map[*entry]string
	sources  map[*entry][]*entry
	building []*entry // each after its sources
	errs     []error
}

// decide visits each entry after its sources, so that an entry is rebuilt if any source is.
//
// A new value must not be given a source that is down. Such a source is therefore forced to be rebuilt
// too, which rebuilds its other dependants, and so decide repeats until no more sources are forced.
func (t *redeployment) decide() *decision {
	for {
		d := &decision{redeployment: t, why: make(map[*entry]string, t.to.size()), sources: map[*entry][]*entry{}}
		t.to.each(func(e *entry) { d.visit(e, nil) })
		forced := len(t.forced)
		for _, e := range d.building {
			for _, source := range d.sources[e] {
				old := t.predecessor(source)
				isDown := old != nil && old.scope != nil && !old.isUp()
				if d.why[source] == "" && isDown {
					t.forced[old] = "it had failed"
				}
			}
		}
		if len(t.forced) == forced {
			return d
		}
	}
}

func (t *redeployment) predecessor(e *entry) *deployed {
	if was := t.from.counterpart(e); was != nil && was.running != nil {
		return was.running
	}
	return t.standIns[e.key()]
}

func (d *decision) visit(e *entry, trail []*entry) {
	if _, done := d.why[e]; done || e.component == nil {
		return
	}
	if i := slices.Index(trail, e); i >= 0 {
		d.errs = append(d.errs, e.at.Errorf("entries take each other: %s -> %s", strings.Join(keysOf(trail[i:]), " -> "), e.key()))
		return
	}
	old := d.predecessor(e)
	if !e.redeployable || old != nil && old.standIn {
		d.why[e] = ""
		return
	}
	sources := d.sourcesOf(d.to, e)
	for _, source := range sources {
		d.visit(source, append(trail, e))
	}
	d.why[e] = d.reason(e, old, sources)
	if d.why[e] != "" {
		d.sources[e] = sources
		d.building = append(d.building, e)
	}
}

const isNew = "it is new"

// reason says why an entry must be built, or is "".
func (d *decision) reason(e *entry, old *deployed, sources []*entry) string {
	if old == nil {
		return isNew
	}
	if why := d.forced[old]; why != "" {
		return why
	}
	if path := cmp.Or(d.changeOfDescriptor(e), old.scope.Stale(d.candidate)); path != "" {
		return path + " changed"
	}
	if e.shape() != old.shape {
		return "its section, its phase or its number of instances is another"
	}
	for _, source := range sources {
		if d.why[source] != "" {
			return "it depends on " + source.id
		}
	}
	if !slices.EqualFunc(old.sources, sources, func(key string, source *entry) bool { return key == source.key() }) {
		return fmt.Sprintf("it now depends on %v", keysOf(sources))
	}
	return ""
}

// changeOfDescriptor returns a path in e's descriptor that has changed, or "". It passes over an inline
// section, since only the entry's scope knows whether the component follows changes to it.
func (d *decision) changeOfDescriptor(e *entry) string {
	if !e.registry.redeploys || e.descriptorReused {
		return ""
	}
	inline := e.at.Key("verticleConfig").Path()
	for _, path := range d.candidate.Changes(e.path) {
		if path != inline && !strings.HasPrefix(path, inline+".") {
			return path
		}
	}
	return ""
}
