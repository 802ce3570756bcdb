package service

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

func (w *swap) Start(ctx context.Context, held []*fxgraph.Call, tolerance supervision.Tolerance) error {
	w.do(func() {
		for _, u := range w.coming {
			n := w.r.byUnit[u]
			n.held = slices.Contains(held, u.addedBy)
			w.s.update(u, func(*Status) { u.tolerated = u.isTolerated(tolerance) })
			if tolerance.All && n.standing == untried { // so that its restart policy covers this start
				w.r.setStanding(n, required)
			}
			w.r.wake(n)
		}
	})
	over := func() bool { return w.failure != nil || w.r.stopping }
	anyStarting := func() bool { return w.firstThat(func(n *node) bool { return n.state == starting }) != nil }
	for {
		w.await(ctx.Done(), func() bool { return over() || !anyStarting() })
		blocked, err := w.progress(ctx)
		if err != nil || len(held) > 0 {
			return err
		}
		if blocked == nil {
			return w.observe(ctx)
		}
		// It waits for a service that is not the swap's, and is being restarted.
		allowed := w.s.restartLimit()
		patience, release := context.WithTimeout(ctx, allowed.duration)
		w.await(patience.Done(), func() bool { return over() || anyStarting() || blocked.state != waiting })
		timedOut := patience.Err() != nil && ctx.Err() == nil
		release()
		if timedOut {
			return fmt.Errorf("%s: what it depends on has not been running for %s", blocked.label, allowed.duration)
		}
	}
}

// observe gives a Run that fails at once, as on a port that is taken, the time to fail the swap and not the application.
func (w *swap) observe(ctx context.Context) error {
	const probation = 50 * time.Millisecond
	if slices.ContainsFunc(w.coming, func(u *unit) bool { return u.run != nil && !u.signalsReady }) {
		contexts.Sleep(ctx, probation)
	}
	_, err := w.progress(ctx)
	return err
}

func (u *unit) isTolerated(t supervision.Tolerance) bool {
	switch {
	case t.All:
		return true
	case t.NonCritical:
		return u.nonCritical && u.addedBy != t.Except
	}
	return u.nonCritical && u.predecessor != nil && u.predecessor.isAiling()
}

func (u *unit) isBeingRebuilt() bool {
	return u.Rebuild != nil && u.shownStatus().State == StateRestarting
}

func (u *unit) isAiling() bool {
	state := u.shownStatus().State
	return state == StateFailed || state == StateRestarting
}

func (w *swap) firstThat(is func(*node) bool) *node {
	for _, u := range w.coming {
		if n := w.r.byUnit[u]; !u.virtual() && is(n) {
			return n
		}
	}
	return nil
}

// progress returns a new node that has yet to start, or why the swap has failed.
func (w *swap) progress(ctx context.Context) (blocked *node, err error) {
	w.do(func() {
		err = w.verdict()
		blocked = w.firstThat(func(n *node) bool { return n.standing == untried })
	})
	if err == nil {
		err = ctx.Err()
	}
	return blocked, err
}

func (w *swap) verdict() error {
	if w.r.stopping {
		return errStopping
	}
	return w.failure
}

// failInSwap is for a node whose failure is not the application's: a new one, or one that has been replaced.
func (r *run) failInSwap(n *node, err error) {
	if w := r.s.currentSwap(); n.staged && w.failure == nil {
		w.failure = fmt.Errorf("%s: %w", n.label, err)
	}
	r.report(n, StateFailed, err)
	r.fire(n, giveUp)
}
