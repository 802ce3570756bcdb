package fxregistry

import (
	"context"
	"slices"

	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

func (t *redeployment) start(ctx context.Context) error {
	t.started = true
	for target, next := range t.referents {
		target.staged.Store(next)
	}
	tolerance := t.tolerance()
	stopFirst, held := t.nonOverlapping()
	if len(held) > 0 { // start the others first: if one of them fails, no old value has been stopped yet
		if err := t.swap.Start(ctx, held, tolerance); err != nil {
			return err
		}
	}
	for _, old := range stopFirst {
		if old.isUp() {
			t.paused = append(t.paused, old)
		}
		old.Gate.Set(lease.Paused)
		old.Gate.Dismiss() // a socket would otherwise hold its lease, and so prolong the pause
	}
	// A shutdown must release the requests that wait at these gates: the servers wait for those
	// requests, and the new values are stopped only after the servers.
	t.cancelShutdownWatch = context.AfterFunc(t.swap.Context(), func() {
		for _, old := range stopFirst {
			old.Gate.Set(lease.Down)
		}
	})
	t.retire(stopFirst, lease.Paused)
	return t.swap.Start(ctx, nil, tolerance)
}

func (t *redeployment) tolerance() (tolerance supervision.Tolerance) {
	switch purpose := t.candidate.Purpose.(type) {
	case restoring:
		tolerance.All = true
	case rebuilding:
		tolerance.NonCritical = true
		for _, e := range t.toBuild {
			// At the last attempt its dependants come back without it, as they would at a start.
			if t.predecessor(e) == purpose.failed && !purpose.last {
				tolerance.Except = e.running.call
			}
		}
	}
	return tolerance
}

// nonOverlapping returns the old values that must stop before their successors start,
// and the calls of the new values that are held back until then.
func (t *redeployment) nonOverlapping() (stopFirst []*deployed, held []*fxgraph.Call) {
	if len(t.toBuild) == 0 {
		return nil, nil
	}
	for _, old := range t.leaving {
		if old.exclusive || !old.isUp() {
			stopFirst = append(stopFirst, old)
		}
	}
	for _, e := range t.toBuild {
		if old := t.predecessor(e); old != nil && e.running.exclusive {
			stopFirst = append(stopFirst, old)
		}
	}
	stopFirst = t.from.withDependants(stopFirst)
	for _, e := range t.toBuild {
		waitsForStops := len(stopFirst) > 0 && e.running.exclusive
		if waitsForStops || slices.Contains(stopFirst, t.predecessor(e)) {
			held = append(held, e.running.call)
		}
	}
	return stopFirst, held
}
