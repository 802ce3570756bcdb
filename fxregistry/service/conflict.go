package service

import (
	"cmp"
	"slices"
)

// causes is what the planner notes of a unit as it moves it, to name both sides of a conflict.
type causes struct {
	// late is the unit whose own phase has made this one late, and delay the dependency that leads there.
	late  *unit
	delay constraint
	// heldBack is, for a hook, the service of the earliest phase among those constructed after it.
	heldBack *unit
	// early is the unit whose own phase has made this one early, and advance the nearest position that leads there.
	early   *unit
	advance constraint
}

func (c constraint) ifPosition() constraint {
	if c.reason != byPosition {
		return constraint{}
	}
	return c
}

// throughJunctions replaces a junction with the unit behind it that has made it late.
func (p *planner) throughJunctions(c constraint) constraint {
	if c.first.kind == kindJunction {
		c.first = p.causes[c.first.id].delay.first
	}
	return c
}

// warn gives one warning about a unit, and only so many in all.
func (p *planner) warn(about *unit, a, b constraint) {
	const maxWarnings = 12
	if !p.explained[about] && len(p.warnings) < maxWarnings {
		p.explained[about] = true
		p.warnings = append(p.warnings, conflict(a, b))
	}
}

// explainDelays warns where a dependency has defeated a phase. To take a server, and so start after it, is ordinary.
func (p *planner) explainDelays() {
	server := slices.IndexFunc(p.units, func(u *unit) bool { return u.stage == PhaseServe && u.phase == PhaseServe })
	for _, u := range p.order {
		switch cause := p.causes[u.id]; {
		case u.kind != kindService || u.stage <= max(u.phase, PhaseMain):
		case u.phase != PhaseMain:
			p.warn(u, cause.delay, constraint{first: u, then: cause.late, reason: byLatePhase})
		case server >= 0 && u.stage > PhaseServe && !u.nonCritical:
			p.warn(cause.late, cause.delay, constraint{first: u, then: p.units[server], reason: byLatePhase})
		}
	}
}

// explainPositions warns where a unit and a barrier have changed places.
func (p *planner) explainPositions() {
	ahead := p.furthestAhead()
	// swapped is for a unit that now starts before one that was constructed earlier.
	swapped := func(older, newer *unit) {
		if older.phase <= PhaseFirst || newer.phase <= PhaseFirst {
			return
		}
		position := constraint{first: older, then: newer, reason: byPosition}
		if older.stage > newer.stage {
			late := p.causes[older.id].late
			p.warn(late, position, constraint{first: cmp.Or(p.causes[newer.id].heldBack, newer), then: late, reason: byLatePhase})
		} else if c := ahead[older.id]; c.then != nil {
			p.warn(c.then, position, c)
		}
	}
	var newest, oldest *unit // of the barriers so far
	for _, u := range p.order {
		if u.isDeclared() && newest != nil && u.id < newest.id {
			swapped(u, newest)
		}
		if u.barrier() && (newest == nil || u.id > newest.id) {
			newest = u
		}
	}
	for _, u := range slices.Backward(p.order) {
		if u.isDeclared() && oldest != nil && u.id > oldest.id {
			swapped(oldest, u)
		}
		if u.barrier() && (oldest == nil || u.id < oldest.id) {
			oldest = u
		}
	}
}

// furthestAhead finds, by id, the firm constraint that makes each unit wait for
// the newest unit, directly or not. It is zero unless that is newer than the unit itself.
func (p *planner) furthestAhead() []constraint {
	ahead, newest := make([]constraint, len(p.units)), make([]*unit, len(p.units))
	for _, u := range p.order {
		if u.isDeclared() {
			newest[u.id] = u
		}
		for _, c := range u.constraints {
			behind := newest[c.first.id]
			if behind == nil || newest[u.id] != nil && behind.id <= newest[u.id].id {
				continue
			}
			newest[u.id] = behind
			ahead[u.id] = ahead[c.first.id]
			if ahead[u.id].then == nil && u.isDeclared() {
				ahead[u.id] = constraint{first: behind, then: u, reason: c.reason}
			}
		}
	}
	return ahead
}

// explainAdvance warns that a service starts before one of an earlier phase, only because of a hook.
func (p *planner) explainAdvance(u *unit) {
	if cause := p.causes[u.id]; cause.advance.then != nil {
		p.warn(cause.early, cause.advance, constraint{first: cause.early, then: u, reason: byEarlyPhase})
	}
}
