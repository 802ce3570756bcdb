package service

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// swap replaces units while the application runs.
//
// The new units join the old units in one graph, which is planned afresh, so a shutdown in the middle
// of a swap is like any other. Until Seal the new units are staged: users do not see them, and their
// failure fails the swap, not the application. To replace a with a':
//
//	step    graph   users see
//	Begin   a       a          the constructor of a' may now add it
//	Plan    a, a'   a          a' is held, so it does not start yet
//	Start   a, a'   a          a' starts
//	Seal    a, a'   a'         the last step that can fail
//	Commit  a, a'   a'         the broker hands the messages to a'
//	Stop    a, a'   a'         a stops
//	End     a'      a'
//
// If a and a' must not overlap, Stop comes before the Start of a', and users see a's frozen status
// meanwhile. To undo a swap, the caller stops a' and calls End without Seal.
//
// The methods are called on the registry's goroutine, and reach the nodes through onLoop.
type swap struct {
	s *Supervisor
	r *run
	// staged is true until the messages have been handed over, or the swap has ended without that.
	// The units point at the flag and not at the swap, which would keep their predecessors in memory.
	staged            *atomic.Bool
	incoming, leaving []*unit
	handover          supervision.Handover // nil if there is no broker
	sealed            bool

	// Only the loop touches these.
	failure  error
	stopErrs []error
}

// swapping is a unit's state in a swap. The loop sets the fields that are not atomic, under Supervisor.mu.
type swapping struct {
	// staged is set until its swap is sealed. tolerated says that its failure meanwhile is only its own.
	staged, tolerated bool
	stagedFlag        *atomic.Bool
	predecessor       *unit
	// leaving is set while a swap is to replace or remove it, and replaced once that has been sealed.
	leaving, replaced bool
	// frozen is the status that it shows while it is stopped ahead of its successor.
	frozen *Status
	// retiring is set once a swap has told it to stop.
	retiring atomic.Bool
	// retireLimit is the time.Duration for that stop, if the unit has no StopTimeout.
	retireLimit atomic.Int64
}

func (u *unit) shown() bool { return u.visible() && !u.staged && !u.replaced }

func (u *unit) shownStatus() Status {
	if u.frozen != nil {
		return *u.frozen
	}
	return u.status
}

var errStopping = errors.New("the application is stopping")

// swapper keeps these methods out of the Supervisor's own.
type swapper struct{ s *Supervisor }

func (x swapper) Expect(check func() error) {
	s := x.s
	s.mu.Lock()
	defer s.mu.Unlock()
	s.insertionPoint = &unit{kind: kindJunction}
	s.units = append(s.units, s.insertionPoint)
	s.checks = append(s.checks, check)
}

func (x swapper) Begin(ctx context.Context) (supervision.Swap, error) {
	r := x.s.currentRun()
	if r == nil {
		return nil, errors.New("the application has not been started")
	}
	select {
	case <-r.up:
	case <-r.life.Done():
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if r.life.Err() != nil {
		return nil, errStopping
	}
	w := &swap{s: x.s, r: r, staged: new(atomic.Bool)}
	w.staged.Store(true)
	x.s.mu.Lock()
	defer x.s.mu.Unlock()
	x.s.swap = w
	return w, nil
}

func (x swapper) Fail(err error) {
	r := x.s.currentRun()
	r.post(func() {
		if !r.stopping {
			r.endWith(err)
		}
	})
}

// onLoop calls fn on the loop's goroutine and waits for it. Once the loop has ended, it calls fn directly.
func (w *swap) onLoop(fn func()) {
	done := make(chan struct{})
	select {
	case w.r.inbox <- func() { defer close(done); fn() }:
		<-done
	case <-w.r.done:
		fn()
	}
}

// await returns once the loop has found cond true, or has ended, or cancel is closed.
func (w *swap) await(cancel <-chan struct{}, cond func() bool) {
	met := make(chan struct{})
	w.onLoop(func() {
		w.r.swapCondition = func() bool {
			if !cond() {
				return false
			}
			close(met)
			return true
		}
	})
	select {
	case <-met:
	case <-w.r.done:
	case <-cancel:
		w.onLoop(func() { w.r.swapCondition = nil })
	}
}

func (w *swap) Context() context.Context { return w.r.life }

func (s *Supervisor) currentSwap() *swap {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swap
}

func (w *swap) Seal() (err error) {
	w.onLoop(func() {
		err = w.abortCause()
		if err != nil {
			return
		}
		w.sealed = true
		for _, e := range w.exchange() {
			w.s.notifyListeners(e)
		}
	})
	return err
}

// exchange shows the new units in place of the old, and returns the changes of state that users see in that.
func (w *swap) exchange() (events []Event) {
	w.s.topologyMu.Lock()
	defer w.s.topologyMu.Unlock()
	w.s.mu.Lock()
	defer w.s.mu.Unlock()
	now, succeeded := time.Now(), map[*unit]bool{}
	for _, u := range w.incoming {
		from := StateNew
		if old := u.predecessor; old != nil {
			was := old.shownStatus()
			from = was.State
			succeeded[old] = true
			u.status.Restarts = was.Restarts
			if old.isBeingRebuilt() {
				u.status.Restarts++
				u.status.Err = cmp.Or(u.status.Err, was.Err)
			}
		}
		u.staged, u.predecessor = false, nil
		if u.visible() && from != u.status.State {
			events = append(events, Event{Service: u.label, From: from, To: u.status.State, At: now})
		}
	}
	for _, u := range w.leaving {
		if from := u.shownStatus().State; u.visible() && !succeeded[u] && from != StateTerminated {
			events = append(events, Event{Service: u.label, From: from, To: StateTerminated, At: now})
		}
		u.replaced = true
		w.r.byUnit[u].backoff.cancel()
	}
	return events
}

func (w *swap) Commit() {
	if w.handover != nil {
		w.handover.Switch()
	}
	w.staged.Store(false)
}

func (w *swap) End(relink func()) {
	w.staged.Store(false)
	gone := w.incoming
	if w.sealed {
		gone = w.leaving
	}
	if w.handover == nil { // it has failed before it was planned
		w.onLoop(w.findHandover)
	}
	if w.handover != nil {
		if err := w.handover.End(); err != nil {
			w.s.logNow(func(log *slog.Logger) { log.Error("publications were lost", "error", err) })
		}
	}
	for _, u := range gone {
		u.discard()
	}
	w.onLoop(func() {
		w.forget(gone)
		relink()
		// No error is expected: this is the graph from before the swap, or a part of the graph that Plan has accepted.
		err := w.s.replan()
		if err == nil && !w.r.stopping {
			w.r.link(w.s.plan.units)
		}
	})
}

func (w *swap) forget(units []*unit) {
	s := w.s
	s.mu.Lock()
	defer s.mu.Unlock()
	s.swap = nil
	for _, u := range w.leaving {
		u.leaving = false
	}
	gone := map[*unit]bool{}
	for _, u := range units {
		gone[u] = true
		delete(s.byCall, u.addedBy)
		s.values.remove(u)
	}
	s.units = slices.DeleteFunc(slices.Clone(s.units), func(u *unit) bool { return gone[u] })
}
