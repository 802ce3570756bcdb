package fxregistry

import (
	"maps"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// addDependencies adds the dependsOn of from to e's dependencies. from is e itself, or an entry that nests e's
// registry, since e inherits what its hosts depend on. hosts are the hosts that have been visited.
func (p *plan) addDependencies(e, from *entry, hosts ...*entry) {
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
			p.addDependencies(e, host, append(hosts, host)...)
		}
	}
	if e == from && e.nested != nil && len(hosts) == 0 { // a host is up when all its nested entries are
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
// It also drops the dependencies on entries that are not deployed.
func (p *plan) breakCycles(e *entry, trail []*entry) {
	if e.visit != unvisited {
		return
	}
	e.visit = visiting
	trail = append(trail, e)
	e.deps = slices.DeleteFunc(e.deps, func(dep *entry) bool {
		if dep.visit != visiting {
			p.breakCycles(dep, trail)
			isDeployed := dep.component != nil || dep.nested != nil && dep.active()
			return !isDeployed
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
