package fxregistry

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// plan is what the configuration asks for, checked but not yet constructed.
type plan struct {
	conf       *fxconf.Config // nil in the trial of a reload, which binds nothing
	components map[string]*component
	registries []*registry
	byName     map[string]*registry
	// providers holds the entries behind each key of fx. A key that is no group is contested if it has several.
	providers map[ctor.Key][]*entry
	contested []ctor.Key
	catalog   *wiring.Catalog

	// previous and changes are set while a redeployment's plan is made, which binds nothing either.
	previous *plan
	changes  func(path string) []string

	errs     []error
	warnings []error
	ignored  []string // keys that have no meaning here
}

type registry struct {
	name         string
	section      fxconf.Value
	group        ctor.Key
	strategy     strategy
	redeploys    bool
	drainTimeout time.Duration
	entries      []*entry
	byID         map[string]*entry
	// hosts are the entries that nest it.
	hosts []*entry

	settled, active bool
	phase           service.Phase
}

type entry struct {
	descriptor
	id         string
	handleName string
	order      int
	at         fxconf.Value
	registry   *registry
	listing    *wiring.Listing
	broken     bool // its descriptor is malformed
	// unremarkable is set if reading its descriptor has given no warning, and intact if that is as in the previous plan.
	unremarkable, intact bool
	// path is that of its descriptor, and sectionPath that of its section.
	path, sectionPath string
	// problem is with its section. Unlike the plan's errors, it does not count while the entry is left out.
	problem error

	component *component // nil unless it is deployed
	nested    *registry
	section   entrydef.Bound
	options   []service.Option
	deps      []*entry
	visit     visit
	offers    []ctor.Key

	redeployable, rebuilds bool
	scope                  reload.Scope[*fxconf.Config, fxconf.Value] // nil unless it is redeployable and to be constructed
	running                *deployed                                  // nil until it has been constructed
}

// key is unique among all entries.
func (e *entry) key() string { return e.handleName }

func (e *entry) enabled() bool { return !e.broken && !e.off() && e.registry.active }

func (e *entry) active() bool { return e.enabled() && !e.Remote }

func newPlan(conf *fxconf.Config, definitions []*definition) *plan {
	p := &plan{conf: conf, components: map[string]*component{}, byName: map[string]*registry{}}
	p.index(definitions)
	p.resolve(conf.Sections(wiring.RegistryPrefix))
	p.indexOffers()
	p.makeCatalog(&wiring.Catalog{Usage: &wiring.Usage{}, History: &wiring.History{}})
	return p
}

// makeCatalog lists the entries in a catalog that is otherwise like the given one.
func (p *plan) makeCatalog(like *wiring.Catalog) {
	p.catalog = &wiring.Catalog{Registries: map[string][]*wiring.Listing{}, Usage: like.Usage, History: like.History}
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
		r.settle()
	}
	p.dropNewFixed()
	slices.SortStableFunc(p.registries, func(a, b *registry) int { return cmp.Compare(a.phase, b.phase) })
	p.each(func(e *entry) {
		e.listing.Disabled = !e.active() && !e.broken
		if e.active() {
			p.choose(e)
			p.depend(e, e)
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

// constructed appends e, which may be nil, or else the entries that it stands for.
func (e *entry) constructed(all []*entry) []*entry {
	switch {
	case e == nil:
	case e.component != nil:
		all = append(all, e)
	default:
		for _, dep := range e.deps {
			all = dep.constructed(all)
		}
	}
	return all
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

func (p *plan) index(definitions []*definition) {
	for _, d := range definitions {
		c := &component{definition: d}
		if err := c.inspect(); err != nil {
			p.fail(fmt.Errorf("%s: fxregistry.Define(%q): %w", d.where, d.name, err))
			c.Result = nil
		}
		for _, name := range append([]string{d.name}, d.Aliases...) {
			// Two libraries may both bundle a third.
			if other := p.components[name]; other != nil && other.definition != d {
				p.fail(fmt.Errorf("%s: %q is already defined at %s; give one of them another name", d.where, name, other.where))
			}
			p.components[name] = c
		}
	}
}

func registryName(section fxconf.Value) string {
	return strings.ReplaceAll(strings.TrimPrefix(section.Path(), wiring.RegistryPrefix), `\.`, ".")
}

func (p *plan) read(section fxconf.Value) {
	name, ids := registryName(section), section.Keys()
	r := &registry{name: name, section: section, group: wiring.GroupKey(wiring.RegistryPrefix + name), byID: make(map[string]*entry, len(ids)), drainTimeout: defaultDrainTimeout}
	p.registries, p.byName[name] = append(p.registries, r), r
	if section.Exists() && !section.IsObject() {
		p.fail(section.Errorf("a registry is an object with a descriptor under each id"))
	}
	for _, id := range ids {
		at := section.Key(id)
		if id == "config" {
			p.readSettings(r, at)
			continue
		}
		e := &entry{id: id, order: len(r.entries), at: at, registry: r}
		r.entries, r.byID[id] = append(r.entries, e), e
		was := p.previous.earlier(e)
		if was != nil {
			e.handleName, e.path = was.handleName, was.path
		} else {
			e.handleName, e.path = name+"/"+id, at.Path()
		}
		e.listing = &wiring.Listing{Registry: name, ID: id, Origin: at.Origin() + ": " + e.path}
		if !p.copyDescriptor(e, was) {
			p.readDescriptor(e)
			e.sectionPath = e.findSection()
		}
	}
}

// earlier returns the previous plan's entry in e's place, or nil.
func (p *plan) earlier(e *entry) *entry {
	if p == nil || p.byName[e.registry.name] == nil {
		return nil
	}
	return p.byName[e.registry.name].byID[e.id]
}

// copyDescriptor takes e's from the previous plan if it has not changed, since decoding is most of a plan's cost.
func (p *plan) copyDescriptor(e, was *entry) (copied bool) {
	if was == nil || !was.unremarkable || was.registry.redeploys && len(p.changes(e.path)) > 0 {
		return false
	}
	e.descriptor, e.unremarkable, e.intact, e.sectionPath = was.descriptor, true, true, was.sectionPath
	// Or these would keep the previous version of the configuration.
	renewed := func(old fxconf.Value, key string) fxconf.Value {
		if old.Exists() {
			return e.at.Key(key)
		}
		return fxconf.Value{}
	}
	e.Prefix, e.VerticleConfig, e.Restart = renewed(e.Prefix, "prefix"), renewed(e.VerticleConfig, "verticleConfig"), renewed(e.Restart, "restart")
	return true
}

func (p *plan) readSettings(r *registry, at fxconf.Value) {
	if at.Key("main").Exists() {
		p.fail(at.Errorf(`"config" holds the registry's own settings; give the entry another id`))
		return
	}
	var settings registrySettings
	p.fail(at.Decode(&settings))
	r.strategy, r.redeploys, r.drainTimeout = settings.Strategy, settings.Redeploy, cmp.Or(settings.DrainTimeout, defaultDrainTimeout)
}

func (p *plan) readDescriptor(e *entry) {
	if !e.at.IsObject() || e.id == "" {
		e.broken = true
		p.fail(e.at.Errorf(`an entry has an id and is an object with a "main"; to switch it off, set "enabled": false`))
		return
	}
	remarks := len(p.warnings) + len(p.ignored)
	err := e.at.Decode(&e.descriptor, fxconf.AllowUnknown())
	ignored, typos := checkKeys(e.at.Without("instances", "config"), descriptorKeys())
	for _, pair := range [][2]string{{"instances", `"options": {"instances": ...}`}, {"config", `"verticleConfig", or a top-level section named after the entry`}} {
		if misplaced := e.at.Key(pair[0]); misplaced.Exists() {
			p.warnings = append(p.warnings, misplaced.Errorf("this key is ignored; use %s", pair[1]))
		}
	}
	options, optionTypos := checkKeys(e.at.Key("options"), []string{"instances", "config"})
	p.ignored = append(append(p.ignored, ignored...), options...)
	for _, key := range e.at.Key("options").Key("config").Without("configPath").Keys() {
		p.ignored = append(p.ignored, e.at.Key("options").Key("config").Key(key).Path())
	}
	p.fail(append(append(typos, optionTypos...), err)...)
	e.broken, e.unremarkable = err != nil, len(p.warnings)+len(p.ignored) == remarks
}

func (p *plan) nest(e *entry) {
	if !e.nests() || e.broken {
		return
	}
	e.nested = p.byName[e.id]
	if e.nested != nil {
		e.nested.hosts = append(e.nested.hosts, e)
	} else if !e.off() {
		p.fail(e.at.Errorf("the entry nests a registry, but there is no top-level %q", wiring.RegistryPrefix+e.id))
	}
}

// settle works out whether the registry is deployed, and in which phase. A nested one follows its hosts.
func (r *registry) settle() {
	if r.settled {
		return
	}
	// Registries that nest each other count as active meanwhile, so that their cycle is reported.
	r.settled, r.active, r.phase = true, true, phaseOf(r.name)
	active := len(r.hosts) == 0
	for _, host := range r.hosts {
		host.registry.settle()
		if host.registry.redeploys && !r.redeploys {
			r.redeploys, r.drainTimeout = true, host.registry.drainTimeout
		}
		if host.active() {
			active, r.phase = true, cmp.Or(r.phase, host.registry.phase)
		}
	}
	r.active = active
}

// choose finds the entry's component, and binds its section.
func (p *plan) choose(e *entry) {
	if e.nests() {
		return
	}
	c := p.components[e.Main]
	if c == nil {
		p.fail(e.at.Key("main").Errorf("no component is named %q%s", e.Main, p.mainHint(e.Main)))
		return
	}
	followed := p.byName[c.Follows]
	e.redeployable = e.registry.redeploys || c.Follows != "" && followed != nil && followed.redeploys
	if p.previous != nil && !e.registry.redeploys { // that is settled at the start
		was := p.previous.earlier(e)
		e.redeployable = was != nil && was.redeployable
	}
	if p.conf != nil && e.redeployable {
		e.scope = p.conf.Reloads().NewScope(e.at)
	}
	var err error
	e.options, err = e.supervision()
	if c.Section != nil {
		e.problem = p.bind(e, c.Section)
		p.checkSectionPath(e, c.Section.RequireResolved)
	} else if len(e.VerticleConfig.Keys()) > 0 || e.ConfigPath != "" {
		p.warnings = append(p.warnings, e.at.Errorf("%s reads no configuration, so the entry's is ignored; see fxregistry.Config", e.Main))
	}
	p.fail(err)
	if c.Result != nil {
		e.component, e.listing.Type = c, c.Result
	}
	for _, role := range c.Roles {
		e.listing.Roles = append(e.listing.Roles, wiring.Role{Type: role.Type, Take: role.StandIn})
	}
}

func (p *plan) bind(e *entry, section *entrydef.Section) (err error) {
	switch {
	case e.scope != nil:
		e.section, err = section.Bind(e.scope.Config(), e.sectionPath)
		return err
	case p.conf != nil:
		e.section, err = section.Bind(p.conf, e.sectionPath)
		return err
	case p.previous != nil:
		return nil
	}
	at, err := e.at.Section(e.sectionPath)
	if err != nil {
		return err
	}
	return section.Check(at)
}

// bind is for an entry that a redeployment is to construct.
func (e *entry) bind(conf *fxconf.Config) (err error) {
	if section := e.component.Section; section != nil {
		e.section, err = section.Bind(conf, e.sectionPath)
	}
	return err
}

// checkSectionPath reports a descriptor that points at no section. For a guard that is an error.
func (p *plan) checkSectionPath(e *entry, guard bool) {
	if guard {
		p.fail(entrydef.CheckResolved(e.at.Key("configPath"), e.at.Key("verticleConfig"), e.at.Key("options").Key("config")))
	}
	path := cmp.Or(e.ConfigPath, e.Options.Config.ConfigPath)
	if path == "" {
		return
	}
	switch section, _ := e.at.Section(e.sectionPath); { // binding it has reported its error
	case section.Exists():
	case guard:
		p.fail(e.at.Key("configPath").Errorf("nothing is set at %s, and a guard must not fall back on its defaults; mend the path, or set the section, if only as {}", path))
	default:
		p.warnings = append(p.warnings, e.at.Key("configPath").Errorf("nothing is set at %s, so the defaults apply", path))
	}
}

func (p *plan) mainHint(main string) string {
	if strings.HasPrefix(main, "fxkit.") || strings.HasPrefix(main, "com.cloudentity.tools.vertx.") {
		if _, near := spelling.Nearest(main, slices.Collect(maps.Keys(p.components))); !near {
			return "; pass fxregistry.Module the Definitions() of the package that has it, such as fxserver, filters, auth or consul"
		}
	}
	return cmp.Or(spelling.Hint(main, slices.Collect(maps.Keys(p.components))), "; pass an fxregistry.Define to fxregistry.Module")
}

// depend gives e what from depends on. from is e, or an entry that nests e's registry.
func (p *plan) depend(e, from *entry, hosts ...*entry) {
	for _, id := range from.DependsOn {
		switch dep := from.registry.byID[id]; {
		case dep == nil:
			known := slices.Collect(maps.Keys(from.registry.byID))
			p.fail(from.at.Key("dependsOn").Errorf("this registry has no entry %q%s", id, spelling.Hint(id, known)))
		case dep.off():
			p.fail(from.at.Key("dependsOn").Errorf("%q is disabled (%s); enable it, or drop the dependency", id, dep.at.Origin()))
		default:
			e.deps = append(e.deps, dep)
		}
	}
	for _, host := range from.registry.hosts {
		if host.active() && !slices.Contains(hosts, host) {
			p.depend(e, host, append(hosts, host)...)
		}
	}
	if e == from && e.nested != nil && len(hosts) == 0 { // it is up when all in it are
		e.deps = append(e.deps, e.nested.entries...)
	}
}

type visit uint8

const (
	unvisited visit = iota
	visiting
	visited
)

// breakCycles reports each cycle and cuts it, so that the rest can still be checked.
func (p *plan) breakCycles(e *entry, trail []*entry) {
	if e.visit != unvisited {
		return
	}
	e.visit, trail = visiting, append(trail, e)
	e.deps = slices.DeleteFunc(e.deps, func(dep *entry) bool {
		if dep.visit != visiting {
			p.breakCycles(dep, trail)
			return dep.component == nil && (dep.nested == nil || !dep.active())
		}
		var ids []string
		for _, step := range trail[slices.Index(trail, dep):] {
			ids = append(ids, step.id)
		}
		p.fail(e.at.Errorf("entries depend on each other: %s -> %s", strings.Join(ids, " -> "), dep.id))
		return true
	})
	e.visit = visited
}
