package service

import (
	"cmp"
	"math"
	"slices"
)

// Phase orders services that do not depend on each other: each waits for all of
// lower phases, and stops before them. Any value in between is a phase too.
//
// A phase gives way to dependencies. What an early service needs starts early, and
// what needs a late service starts late. A phase above PhaseMain holds wherever
// hooks stand; one below gives way to them.
type Phase int

// The phases that fxkit uses. Those above PhaseMain do not wait for non-critical services.
const (
	PhaseFirst Phase = -200 // the admin server; these alone do not wait for hooks
	PhaseInit  Phase = -100 // registry:system-init
	PhaseMain  Phase = 0    // the default
	PhaseServe Phase = 100  // servers
	PhaseReady Phase = 200  // registry:system-ready
)

// InPhase puts the service in a phase.
func InPhase(p Phase) Option { return func(s *settings) { s.phase = p } }

// assignLatePhases leaves all that is not late in PhaseMain, for now.
func (p *planner) assignLatePhases() {
	for _, u := range p.order {
		u.stage = max(u.phase, PhaseMain)
		p.causes[u.id].late = u
	}
	p.delayDependants()
	p.explainDelays()
	p.placeHooks()
	p.delayDependants()
}

func (p *planner) delayDependants() {
	for _, u := range p.order {
		for _, c := range u.constraints {
			if c.first.stage > u.stage {
				u.stage = c.first.stage
				p.causes[u.id].late = p.causes[c.first.id].late
				p.causes[u.id].delay = p.throughJunctions(c)
			}
		}
	}
}

// placeHooks makes each hook as late as all that was constructed before it, unless
// that would keep a service which was constructed after it from its own, earlier phase.
func (p *planner) placeHooks() {
	var earliest *unit // of the services after the hook
	for _, u := range slices.Backward(p.units) {
		switch {
		case u.kind == kindHook:
			p.causes[u.id].heldBack = earliest
		case u.isDeclared() && u.phase > PhaseFirst && (earliest == nil || u.stage <= earliest.stage):
			earliest = u
		}
	}
	var latest *unit // of all before it
	for _, u := range p.units {
		if u.kind == kindHook && latest != nil {
			stage := latest.stage
			if after := p.causes[u.id].heldBack; after != nil {
				stage = min(stage, after.stage)
			}
			if stage > u.stage {
				u.stage = stage
				p.causes[u.id].late = p.causes[latest.id].late
			}
		}
		if u.isDeclared() && (latest == nil || u.stage > latest.stage) {
			latest = u
		}
	}
}

// assignEarlyPhases brings forward all that an early unit waits for, and sorts by phase.
func (p *planner) assignEarlyPhases() {
	firmly := slices.Repeat([]Phase{math.MaxInt}, len(p.units)) // the phase that dependencies alone would give
	for _, u := range p.order {
		if u.stage == PhaseMain {
			u.stage = min(u.phase, PhaseMain)
		}
		firmly[u.id] = u.stage
		p.causes[u.id].early = u
	}
	for _, u := range slices.Backward(p.order) {
		for _, c := range u.constraints {
			if c.rank() == rankFirm {
				firmly[c.first.id] = min(firmly[c.first.id], firmly[u.id])
			}
			if u.stage < c.first.stage {
				c.first.stage = u.stage
				p.causes[c.first.id].early = p.causes[u.id].early
				p.causes[c.first.id].advance = cmp.Or(c.ifPosition(), p.causes[u.id].advance)
			}
		}
		if u.kind == kindService && u.stage < firmly[u.id] {
			p.explainAdvance(u)
		}
	}
	slices.SortStableFunc(p.order, func(a, b *unit) int { return cmp.Compare(a.stage, b.stage) })
}

// addGates puts a gate before each phase but the first. No constraint points at a later phase, so none closes a cycle.
func (p *planner) addGates() {
	var (
		order   []*unit
		gate    *unit
		members []*unit // of the current phase, so far
		// A late unit also waits for the units that were moved into its phase before it.
		lateGate *unit
		moved    []*unit
	)
	for _, u := range p.order {
		if !u.isDeclared() {
			order = append(order, u)
			continue
		}
		if len(members) > 0 && u.stage != members[0].stage {
			gate = p.newGate(kindGate, gate, members, u.stage)
			order = append(order, gate)
			members = nil
			lateGate = gate
			moved = nil
		}
		if u.phase <= PhaseMain {
			u.waitFor(gate, phaseReason(u.stage))
		} else {
			if len(moved) > 0 {
				lateGate, moved = p.newGate(kindJunction, lateGate, moved, u.stage), nil
				order = append(order, lateGate)
			}
			u.waitFor(lateGate, byLatePhase)
		}
		if u.phase < u.stage {
			moved = append(moved, u)
		}
		order, members = append(order, u), append(members, u)
	}
	p.order = order
}

func (p *planner) newGate(k kind, previous *unit, members []*unit, opens Phase) *unit {
	gate := p.newJunction(k)
	gate.stage = opens
	for _, u := range members {
		if u.nonCritical && opens > PhaseMain {
			gate.waitFor(u, byLateStop)
		} else {
			gate.waitFor(u, phaseReason(opens))
		}
	}
	gate.waitFor(previous, phaseReason(opens)) // in case all in between are non-critical
	return gate
}

func phaseReason(waiting Phase) reason {
	if waiting > PhaseMain {
		return byLatePhase
	}
	return byEarlyPhase
}
