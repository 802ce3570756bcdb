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
	w.onLoop(func() {
		for _, u := range w.incoming {
			n := w.r.byUnit[u]
			n.held = slices.Contains(held, u.addedBy)
			w.s.update(u, func(*Status) { u.tolerated = u.isTolerated(tolerance) })
			if tolerance.All && n.requirement == firstStartPending { // so that its restart policy covers this start
				w.r.setRequirement(n, required)
			}
			w.r.wake(n)
		}
	})
	over := func() bool { return w.failure != nil || w.r.stopping }
	anyStarting := func() bool { return w.firstNewNode(func(n *node) bool { return n.state == starting }) != nil }
	for {
		w.await(ctx.Done(), func() bool { return over() || !anyStarting() })
		blocked, err := w.progress(ctx)
		if err != nil || len(held) > 0 {
			return err
		}
		if blocked == nil {
			return w.awaitEarlyFailure(ctx)
		}
		// The blocked node waits for a service that is not the swap's, and is being restarted.
		allowed := w.s.restartLimit()
		waitCtx, release := context.WithTimeout(ctx, allowed.duration)
		w.await(waitCtx.Done(), func() bool { return over() || anyStarting() || blocked.state != waiting })
		timedOut := waitCtx.Err() != nil && ctx.Err() == nil
		release()
		if timedOut {
			return fmt.Errorf("%s: what it depends on has not been running for %s", blocked.label, allowed.duration)
		}
	}
}

// awaitEarlyFailure gives a Run that fails at once, as on a port that is taken, the time to fail the swap and not the application.
func (w *swap) awaitEarlyFailure(ctx context.Context) error {
	const observation = 50 * time.Millisecond
	if slices.ContainsFunc(w.incoming, func(u *unit) bool { return u.run != nil && !u.signalsReady }) {
		contexts.Sleep(ctx, observation)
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
	return u.nonCritical && u.predecessor != nil && u.predecessor.isFailedOrRestarting()
}

func (u *unit) isBeingRebuilt() bool {
	return u.Rebuild != nil && u.shownStatus().State == StateRestarting
}

func (u *unit) isFailedOrRestarting() bool {
	state := u.shownStatus().State
	return state == StateFailed || state == StateRestarting
}

func (w *swap) firstNewNode(is func(*node) bool) *node {
	for _, u := range w.incoming {
		if n := w.r.byUnit[u]; !u.virtual() && is(n) {
			return n
		}
	}
	return nil
}

// progress returns a new node that has yet to start, if there is one, and why the swap has failed, if it has.
func (w *swap) progress(ctx context.Context) (blocked *node, err error) {
	w.onLoop(func() {
		err = w.abortCause()
		blocked = w.firstNewNode(func(n *node) bool { return n.requirement == firstStartPending })
	})
	if err == nil {
		err = ctx.Err()
	}
	return blocked, err
}

func (w *swap) abortCause() error {
	if w.r.stopping {
		return errStopping
	}
	return w.failure
}

// failInSwap handles a failure that is not the application's: that of a staged node, or of a replaced node.
func (r *run) failInSwap(n *node, err error) {
	if w := r.s.currentSwap(); n.staged && w.failure == nil {
		w.failure = fmt.Errorf("%s: %w", n.label, err)
	}
	r.report(n, StateFailed, err)
	r.fire(n, giveUp)
}
