package fxregistry

import (
	"cmp"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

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

// resolveActivation works out whether the registry is deployed, and in which phase. A nested registry follows its hosts.
func (r *registry) resolveActivation() {
	if r.activationKnown {
		return
	}
	// Registries that nest each other count as active meanwhile, so that their cycle is reported.
	r.activationKnown = true
	r.active = true
	r.phase = phaseOf(r.name)
	active := len(r.hosts) == 0
	for _, host := range r.hosts {
		host.registry.resolveActivation()
		if host.registry.redeploys && !r.redeploys {
			r.redeploys, r.drainTimeout = true, host.registry.drainTimeout
		}
		if host.active() {
			active, r.phase = true, cmp.Or(r.phase, host.registry.phase)
		}
	}
	r.active = active
}
