package fxregistry

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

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

// chooseComponent finds the entry's component, and binds its section.
func (p *plan) chooseComponent(e *entry) {
	if e.nests() {
		return
	}
	c := p.components[e.Main]
	if c == nil {
		p.fail(e.at.Key("main").Errorf("no component is named %q%s", e.Main, p.mainHint(e.Main)))
		return
	}
	e.redeployable = p.isRedeployable(e, c)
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

// isRedeployable reports whether e's registry redeploys, or else the registry that its component follows.
func (p *plan) isRedeployable(e *entry, c *component) bool {
	if e.registry.redeploys {
		return true
	}
	if p.previous != nil { // for a fixed registry, the answer from the start holds
		was := p.previous.counterpart(e)
		return was != nil && was.redeployable
	}
	followed := p.byName[c.Follows]
	return c.Follows != "" && followed != nil && followed.redeploys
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

// bind binds the section of an entry that a redeployment is to construct.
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
