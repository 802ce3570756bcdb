package service

import (
	"encoding/binary"
	"slices"
)

// Snapshot describes every service and hook, each after those it waits for.
// Before [Supervisor.Validate] or the start, their dependencies are not yet known.
func (s *Supervisor) Snapshot() []Status {
	s.topologyMu.RLock()
	defer s.topologyMu.RUnlock()
	s.mu.Lock()
	units, planned := s.units, s.plan != nil
	if planned {
		units = s.plan.order
	}
	units = slices.DeleteFunc(slices.Clone(units), func(u *unit) bool { return !u.shown() })
	var all []Status
	for _, u := range units {
		status := u.shownStatus()
		status.Generation = u.Generation
		status.Name = u.label
		status.Critical = !u.nonCritical
		status.Hook = u.kind == kindHook
		all = append(all, status)
	}
	s.mu.Unlock()
	if planned {
		lists := nameLists{}
		for i, u := range units {
			all[i].Needs, all[i].WaitsFor = lists.describe(u)
		}
	}
	return all
}

func (s *Supervisor) services(yield func(name string, value any) bool) {
	s.mu.Lock()
	units := slices.DeleteFunc(slices.Clone(s.units), func(u *unit) bool { return !u.shown() })
	s.mu.Unlock()
	for _, u := range units {
		if !yield(u.label, u.runner()) {
			return
		}
	}
}

// longList is the length above which statuses share a list. Were each to have
// its own, a snapshot would grow with the square of the number of services.
const longList = 100

// nameLists keeps the names behind each set of constraints that has been looked at.
type nameLists map[string][]string

func (l nameLists) describe(u *unit) (needed, followed []string) {
	var dependencies, others []*unit
	// A hook of the same phase has waited for the phase's gate.
	gateImplied := slices.ContainsFunc(u.constraints, func(c constraint) bool { return c.reason == byPosition && c.first.stage == u.stage })
	for _, c := range u.constraints {
		switch {
		case c.effect() == needs:
			dependencies = append(dependencies, c.first)
		case c.effect() == stopsBefore, c.reason == byHookInput: // its position implies what a hook takes
		case c.first.kind == kindGate && gateImplied:
		default:
			others = append(others, c.first)
		}
	}
	needed, followed = l.of(dependencies, needs), l.of(others, follows)
	if len(needed) <= longList {
		needed = slices.Clone(needed)
	}
	if len(followed) <= longList {
		followed = slices.DeleteFunc(slices.Clone(followed), func(name string) bool {
			return len(needed) <= longList && slices.Contains(needed, name)
		})
	}
	if len(followed) == 0 {
		followed = nil
	}
	return needed, followed
}

// of names the visible units among these, and those that the others wait for with at least that effect.
func (l nameLists) of(units []*unit, weakest effect) []string {
	key := []byte{byte(weakest)}
	for _, u := range units {
		key = binary.AppendVarint(key, int64(u.id))
	}
	names, known := l[string(key)]
	if known {
		return names
	}
	seen := map[*unit]bool{}
	var visit func(u *unit)
	visit = func(u *unit) {
		if seen[u] {
			return
		}
		seen[u] = true
		if u.shown() {
			names = append(names, u.label)
			return
		}
		for _, c := range u.constraints {
			// The members of a phase imply the phases before it.
			implied := u.kind == kindGate && c.first.kind == kindGate && len(names) > longList && u.holdsBackStarts()
			if c.effect() <= weakest && !implied {
				visit(c.first)
			}
		}
	}
	for _, u := range units {
		visit(u)
	}
	l[string(key)] = slices.Clip(names)
	return l[string(key)]
}

// holdsBackStarts reports whether a gate waits for any member of the phase before it.
func (u *unit) holdsBackStarts() bool {
	return slices.ContainsFunc(u.constraints, func(c constraint) bool { return c.first.isDeclared() && c.effect() == follows })
}
