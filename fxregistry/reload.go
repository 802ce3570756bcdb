package fxregistry

import (
	"errors"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// checkReloads refuses a reload with descriptors that would fail the next start. They take effect only then.
func (p *plan) checkReloads() error {
	var errs []error
	p.follow(p.conf)
	for _, r := range p.registries {
		if r.redeploys {
			continue
		}
		path := fxconf.Path(wiring.RegistryPrefix + r.name)
		p.conf.Value(path) // so that a change is still said to need a restart
		live, err := fxconf.NewLive[fxconf.Value](p.conf, path)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		live.Require(p.checkCandidate)
	}
	return errors.Join(errs...)
}

// follow says that changes to the registries which redeploy need no restart.
func (p *plan) follow(conf *fxconf.Config) {
	for _, r := range p.registries {
		if r.redeploys {
			conf.Reloads().Follow(r.section.Path())
		}
	}
}

func (p *plan) checkCandidate(from fxconf.Value) error {
	root, _ := from.Section("") // the root has no defaults that could be broken
	var sections []fxconf.Value
	for _, key := range root.Keys() {
		if strings.HasPrefix(key, wiring.RegistryPrefix) {
			sections = append(sections, root.Key(key))
		}
	}
	trial := &plan{components: p.components, byName: map[string]*registry{}}
	trial.resolve(sections)
	return trial.problems()
}
