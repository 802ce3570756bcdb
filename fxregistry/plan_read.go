package fxregistry

import (
	"cmp"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

func registryName(section fxconf.Value) string {
	return strings.ReplaceAll(strings.TrimPrefix(section.Path(), wiring.RegistryPrefix), `\.`, ".")
}

func (p *plan) read(section fxconf.Value) {
	name, ids := registryName(section), section.Keys()
	r := &registry{
		name:         name,
		section:      section,
		group:        wiring.GroupKey(wiring.RegistryPrefix + name),
		byID:         make(map[string]*entry, len(ids)),
		drainTimeout: defaultDrainTimeout,
	}
	p.registries = append(p.registries, r)
	p.byName[name] = r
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
		r.entries = append(r.entries, e)
		r.byID[id] = e
		was := p.previous.counterpart(e)
		if was != nil {
			e.handleName, e.path = was.handleName, was.path
		} else {
			e.handleName, e.path = name+"/"+id, at.Path()
		}
		e.listing = &wiring.Listing{Registry: name, ID: id, Origin: at.Origin() + ": " + e.path}
		if p.canReuseDescriptor(was) {
			e.copyDescriptor(was)
		} else {
			p.readDescriptor(e)
			e.sectionPath = e.findSection()
		}
	}
}

// counterpart returns p's entry with the same registry and id as e, or nil. p may be nil.
func (p *plan) counterpart(e *entry) *entry {
	if p == nil || p.byName[e.registry.name] == nil {
		return nil
	}
	return p.byName[e.registry.name].byID[e.id]
}

// canReuseDescriptor reports whether an entry of the previous plan, which may be nil, need not be
// decoded again. Decoding is most of a plan's cost.
func (p *plan) canReuseDescriptor(was *entry) bool {
	if was == nil || !was.warningFree {
		return false
	}
	return !was.registry.redeploys || len(p.changes(was.path)) == 0
}

func (e *entry) copyDescriptor(was *entry) {
	e.descriptor = was.descriptor
	e.warningFree = true
	e.descriptorReused = true
	e.sectionPath = was.sectionPath
	// A copied Value would keep the previous version of the configuration in memory.
	renewed := func(old fxconf.Value, key string) fxconf.Value {
		if old.Exists() {
			return e.at.Key(key)
		}
		return fxconf.Value{}
	}
	e.Prefix = renewed(e.Prefix, "prefix")
	e.VerticleConfig = renewed(e.VerticleConfig, "verticleConfig")
	e.Restart = renewed(e.Restart, "restart")
}

func (p *plan) readSettings(r *registry, at fxconf.Value) {
	if at.Key("main").Exists() {
		p.fail(at.Errorf(`"config" holds the registry's own settings; give the entry another id`))
		return
	}
	var settings registrySettings
	p.fail(at.Decode(&settings))
	r.strategy = settings.Strategy
	r.redeploys = settings.Redeploy
	r.drainTimeout = cmp.Or(settings.DrainTimeout, defaultDrainTimeout)
}

func (p *plan) readDescriptor(e *entry) {
	if !e.at.IsObject() || e.id == "" {
		e.broken = true
		p.fail(e.at.Errorf(`an entry has an id and is an object with a "main"; to switch it off, set "enabled": false`))
		return
	}
	warningsBefore := len(p.warnings) + len(p.ignored)
	err := e.at.Decode(&e.descriptor, fxconf.AllowUnknown())
	ignored, typos := checkKeys(e.at.Without("instances", "config"), descriptorKeys())
	warnIfSet := func(key, instead string) {
		if misplaced := e.at.Key(key); misplaced.Exists() {
			p.warnings = append(p.warnings, misplaced.Errorf("this key is ignored; use %s", instead))
		}
	}
	warnIfSet("instances", `"options": {"instances": ...}`)
	warnIfSet("config", `"verticleConfig", or a top-level section named after the entry`)
	options, optionTypos := checkKeys(e.at.Key("options"), []string{"instances", "config"})
	p.ignored = append(append(p.ignored, ignored...), options...)
	for _, key := range e.at.Key("options").Key("config").Without("configPath").Keys() {
		p.ignored = append(p.ignored, e.at.Key("options").Key("config").Key(key).Path())
	}
	p.fail(append(append(typos, optionTypos...), err)...)
	e.broken = err != nil
	e.warningFree = len(p.warnings)+len(p.ignored) == warningsBefore
}
