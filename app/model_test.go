package app_test

import (
	"context"
	"slices"
	"strings"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// This file is docs/services.md and docs/bus.md as a plain model, for property_test.go.

// record is what has happened to a part, by the world's clock. 0 is never.
type record struct {
	constructed            int
	startBegan, startEnded int // the first
	stopBegan, stopEnded   int // the one at the end of the application
	starts, stops, handled int
	up, crashed            bool
	startedSinceCrash      bool
}

func (w *world) note(change func(now int)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clock++
	change(w.clock)
}

func (p *part) noteConstructed() { p.note(func(now int) { p.constructed = now }) }

func (p *part) beginStart() {
	p.note(func(now int) {
		assert.False(p.t, p.up, "%s is started while it is up", p.name)
		if p.startBegan == 0 {
			p.startBegan = now
		}
		for _, dep := range p.dependencies() {
			if dep.restarts && dep.withDependants {
				assert.True(p.t, dep.up, "%s starts while %s is down", p.name, dep.name)
			}
		}
	})
}

func (p *part) endStart(ok bool) {
	p.note(func(now int) {
		if p.startEnded == 0 {
			p.startEnded = now
		}
		p.up, p.startedSinceCrash = ok, p.crashed
		if ok {
			p.starts++
		}
	})
}

func (p *part) beginStop() {
	p.note(func(now int) {
		p.up = false
		p.stops++
		if p.stopping {
			p.stopBegan = now
		}
	})
}

func (p *part) endStop() {
	p.note(func(now int) {
		if p.stopping {
			p.stopEnded = now
		}
	})
}

func (p *part) crashesNow() (first bool) {
	p.note(func(int) {
		first = p.crashes && !p.crashed
		p.crashed = true
	})
	return first
}

func (w *world) isStopping() (stopping bool) {
	w.note(func(int) { stopping = w.stopping })
	return stopping
}

func (w *world) publish(ctx context.Context, bus *fxbus.Bus) {
	if news.Publish(ctx, bus, 0) == nil {
		w.note(func(int) { w.published++ })
	}
}

func (p *part) noteHandled() {
	p.note(func(int) {
		p.handled++
		for _, used := range append(p.reachable((*part).allTaken), p) {
			assert.Zero(p.t, used.stopBegan, "%s handles a message after %s has stopped", p.name, used.name)
		}
	})
}

func (p *part) allTaken() []*part {
	if p.takesPrivate {
		return append(slices.Clone(p.takes), p.private[p.module])
	}
	return p.takes
}

func (p *part) reachable(next func(*part) []*part) (all []*part) {
	for _, one := range next(p) {
		all = slices.Concat(all, []*part{one}, one.reachable(next))
	}
	return all
}

// dependencies lists all that the part takes or names in After, directly or through others.
func (p *part) dependencies() []*part {
	return p.reachable(func(p *part) []*part { return slices.Concat(p.allTaken(), p.after) })
}

func (p *part) isHook() bool { return p.role == aHook || p.role == aHookedValue }

// latePhase is the phase of the latest thing that the part depends on, or its own.
func (p *part) latePhase() service.Phase {
	phase := max(p.phase, service.PhaseMain)
	for _, dep := range p.dependencies() {
		phase = max(phase, dep.phase)
	}
	return phase
}

func (w *world) hasConflict() bool { return strings.Contains(w.warnings.String(), "cannot both hold") }

// rule gives the reason for which first must start before then, and stop after it; or "".
func (w *world) rule(first, then *part) string {
	switch {
	case slices.Contains(then.dependencies(), first):
		return "it is a dependency"
	case first.isHook() || then.isHook():
		if first.constructed > 0 && first.constructed < then.constructed && !w.hasConflict() {
			return "a hook keeps its place, and there is no warning"
		}
	case then.phase > service.PhaseMain && first.latePhase() < then.phase && !first.nonCritical:
		return "of a late phase"
	case first.phase == service.PhaseInit && first.latePhase() == service.PhaseMain && then.phase == service.PhaseMain && !w.hasConflict():
		neededEarly := slices.ContainsFunc(w.parts, func(p *part) bool { return p.phase == service.PhaseInit && slices.Contains(p.dependencies(), then) })
		if !neededEarly {
			return "of an early phase, and there is no warning"
		}
	}
	return ""
}

func (w *world) judge() {
	ran := slices.DeleteFunc(slices.Clone(w.parts), func(p *part) bool { return p.startBegan == 0 })
	for _, first := range ran {
		for _, then := range ran {
			why := w.rule(first, then)
			if why == "" {
				continue
			}
			assert.Less(w.t, first.startEnded, then.startBegan, "%s starts before %s, because %s", first.name, then.name, why)
			if first.stopBegan > 0 && then.stopEnded > 0 {
				assert.Less(w.t, then.stopEnded, first.stopBegan, "%s stops after %s, because %s", first.name, then.name, why)
			}
		}
	}
	statuses := w.supervisor.Snapshot()
	for _, p := range w.parts {
		if p.role == aService || p.role == anEntry || p.role == aServer || p.role == aBeforeListen || p.isHook() && p.constructed > 0 {
			assert.NotZero(w.t, p.startBegan, "%s is started", p.name)
		}
		if p.role != aBeforeListen {
			assert.Equal(w.t, p.starts, p.stops, "%s's starts and stops", p.name)
		}
		if p.role == aSubscriber || p.servesSubscribing {
			assert.GreaterOrEqual(w.t, p.handled, w.published, "%s handles all that was published without an error", p.name)
		}
		restarted := p.crashes && p.restarts || slices.ContainsFunc(p.dependencies(), func(dep *part) bool { return dep.crashes && dep.restarts && dep.withDependants })
		if !restarted {
			assert.LessOrEqual(w.t, p.starts, 1, "%s is started once", p.name)
		}
		if i := slices.IndexFunc(statuses, func(s service.Status) bool { return s.Name == p.name }); i >= 0 {
			for _, name := range statuses[i].Needs {
				genuine := name == "fxbus" || slices.ContainsFunc(p.dependencies(), func(dep *part) bool { return dep.name == name })
				assert.True(w.t, genuine, "%s does not need %s", p.name, name)
			}
		}
	}
}
