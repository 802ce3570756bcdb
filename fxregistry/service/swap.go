package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// swap replaces units while the application runs.
//
// The new units join the old ones in one graph, which is planned afresh, so a shutdown in the middle of a swap is
// like any other. They are staged: users do not see them, and their failure is the swap's. Seal exchanges
// the roles in one step. When those that are to go have stopped, End plans the graph again without them.
type swap struct {
	s *Supervisor
	r *run
	// staged is true until the messages have been handed over, or the swap has ended without that.
	staged          *atomic.Bool // apart, so that the units do not keep the swap, and through it their predecessors
	coming, leaving []*unit
	handover        supervision.Handover // nil if there is no broker
	sealed          bool

	// Only the loop touches these.
	failure  error
	stopErrs []error
}

// swapping is what a unit has for swaps. The loop sets the plain fields, under Supervisor.mu.
type swapping struct {
	// staged is set until its swap is sealed. tolerated says that its failure meanwhile is only its own.
	staged, tolerated bool
	stagedFlag        *atomic.Bool
	predecessor       *unit
	// leaving is set while a swap is to replace or remove it, and replaced once that has been sealed.
	leaving, replaced bool
	// frozen is the status that it shows while it is stopped ahead of its successor.
	frozen *Status
	// retiring is set once a swap has told it to stop, within retireLimit if it has no limit of its own.
	retiring    atomic.Bool
	retireLimit atomic.Int64
}

func (u *unit) shown() bool { return u.visible() && !u.staged && !u.replaced }

func (u *unit) shownStatus() Status {
	if u.frozen != nil {
		return *u.frozen
	}
	return u.status
}

func (u *unit) timeToStop() time.Duration {
	if u.stopLimit > 0 {
		return u.stopLimit
	}
	return time.Duration(u.retireLimit.Load())
}

var errStopping = errors.New("the application is stopping")

// swapper keeps these methods out of the Supervisor's own.
type swapper struct{ s *Supervisor }

func (x swapper) Expect(check func() error) {
	s := x.s
	s.mu.Lock()
	defer s.mu.Unlock()
	s.vacancy = &unit{kind: kindJunction}
	s.units, s.checks = append(s.units, s.vacancy), append(s.checks, check)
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

// do calls fn on the loop, or else, once that has ended, itself.
func (w *swap) do(fn func()) {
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
	w.do(func() {
		w.r.awaited = func() bool {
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
		w.do(func() { w.r.awaited = nil })
	}
}

func (w *swap) Context() context.Context { return w.r.life }

// add takes a unit from a late call. Supervisor.mu is held.
func (w *swap) add(u *unit) {
	u.staged, u.stagedFlag, u.label = true, w.staged, u.name
	w.coming = append(w.coming, u)
}

// label gives each new unit the label of the one in its place among its predecessors, or else one that is free.
func (w *swap) label() {
	type place struct {
		call *fxgraph.Call
		name string
	}
	earlier := map[place][]*unit{}
	for _, u := range w.leaving {
		earlier[place{u.addedBy, u.name}] = append(earlier[place{u.addedBy, u.name}], u)
	}
	var unlabelled []*unit
	taken := map[string]bool{}
	for _, u := range w.coming {
		if at := (place{u.addedBy.Replaces, u.name}); len(earlier[at]) > 0 {
			u.predecessor, earlier[at] = earlier[at][0], earlier[at][1:]
			u.label = u.predecessor.label
			taken[u.label] = true
		} else if u.kind != kindSubscription {
			unlabelled = append(unlabelled, u)
		}
	}
	if len(unlabelled) == 0 {
		return
	}
	for _, u := range w.s.units {
		taken[u.label] = taken[u.label] || !u.leaving
	}
	for _, u := range unlabelled {
		for n := 2; taken[u.label]; n++ {
			u.label = fmt.Sprintf("%s#%d", u.name, n)
		}
		taken[u.label] = true
	}
}

func (w *swap) unitsOf(calls []*fxgraph.Call) (units []*unit) {
	w.s.mu.Lock()
	defer w.s.mu.Unlock()
	for _, call := range calls {
		units = append(units, w.s.byCall[call]...)
	}
	return units
}

func (w *swap) Plan(leaving []*fxgraph.Call, relink func()) (err error) {
	w.leaving = w.unitsOf(leaving)
	w.do(func() {
		if w.r.stopping {
			err = errStopping
			return
		}
		w.insert()
		w.findHandover()
		relink()
		err = errors.Join(w.checkOriginals(), w.s.replan())
		if err != nil {
			return
		}
		w.r.link(w.s.plan.units)
		for _, u := range w.coming {
			n := w.r.byUnit[u]
			n.held = true
			if old := u.predecessor; old != nil && old.isBeingRebuilt() {
				n.backoff.restarts = w.r.byUnit[old].backoff.restarts
			}
		}
	})
	return err
}

// insert puts the new units where a start would have constructed them: in the place of those that they replace.
func (w *swap) insert() {
	s := w.s
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range w.leaving {
		u.leaving = true
	}
	w.label()
	behind := map[*unit][]*unit{}
	for _, u := range w.coming {
		place := s.vacancy
		if earlier := s.byCall[u.addedBy.Replaces]; u.addedBy.Replaces != nil && len(earlier) > 0 {
			place = earlier[len(earlier)-1]
		}
		behind[place] = append(behind[place], u)
	}
	units := make([]*unit, 0, len(s.units)+len(w.coming))
	for _, u := range s.units {
		units = append(append(units, u), behind[u]...)
	}
	s.units = units
}

// findHandover is called on the loop, which alone changes the units by now.
func (w *swap) findHandover() {
	for _, u := range w.s.units {
		if u.Broker != nil {
			w.handover = u.Broker.Handover(subscriptionsOf(w.leaving), subscriptionsOf(w.coming))
		}
	}
}

func subscriptionsOf(units []*unit) (all []supervision.Owned) {
	seen := map[string]int{}
	for _, u := range units {
		for _, subscription := range u.subscriptions {
			seen[u.label]++
			all = append(all, supervision.Owned{Owner: fmt.Sprint(u.label, " ", seen[u.label]), Handle: subscription.Handle})
		}
	}
	return all
}

func (w *swap) checkOriginals() error {
	for _, u := range w.coming {
		if u.original != nil && u.original.leaving {
			return fmt.Errorf("the constructor of %s has returned the value of %s, which is to be stopped; have it make a new one", u.label, u.original.label)
		}
	}
	return nil
}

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

func (s *Supervisor) currentSwap() *swap {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.swap
}

func (s *Supervisor) noteStopError(n *node, err error) {
	if w := s.currentSwap(); w != nil && err != nil {
		w.stopErrs = append(w.stopErrs, fmt.Errorf("%s: %w", n.label, err))
	}
}

func (w *swap) Stop(calls []*fxgraph.Call, limit time.Duration) (err error) {
	units := w.unitsOf(calls)
	var nodes []*node
	w.do(func() {
		for _, u := range units {
			if n := w.r.byUnit[u]; n != nil {
				nodes = append(nodes, n)
			}
		}
		if w.r.stopping {
			return
		}
		for _, n := range nodes {
			w.prepareToStop(n, limit)
		}
		w.r.retire(nodes)
		for _, n := range nodes {
			w.r.queueJunctions(n)
		}
	})
	w.await(nil, func() bool { return !slices.ContainsFunc(nodes, func(n *node) bool { return n.state != stopped }) })
	w.do(func() { err, w.stopErrs = errors.Join(w.stopErrs...), nil })
	return err
}

func (w *swap) prepareToStop(n *node, limit time.Duration) {
	n.retireLimit.Store(int64(limit))
	n.retiring.Store(true)
	if n.shown() && n.frozen == nil {
		w.s.update(n.unit, func(status *Status) { n.frozen = new(*status) })
	}
	if n.isAiling() { // its successor may be long in coming
		return
	}
	for _, subscription := range n.subscriptions {
		subscription.ExpectSuccessor()
	}
}

func (w *swap) Seal() (err error) {
	w.do(func() {
		if err = w.verdict(); err != nil {
			return
		}
		w.sealed = true
		for _, e := range w.exchange() {
			w.s.tell(e)
		}
	})
	return err
}

// exchange shows the new units in place of the old, and returns the changes of state that users see in that.
func (w *swap) exchange() (events []Event) {
	w.s.shape.Lock()
	defer w.s.shape.Unlock()
	w.s.mu.Lock()
	defer w.s.mu.Unlock()
	now, succeeded := time.Now(), map[*unit]bool{}
	for _, u := range w.coming {
		from := StateNew
		if old := u.predecessor; old != nil {
			was := old.shownStatus()
			from, succeeded[old] = was.State, true
			u.status.Restarts = was.Restarts
			if old.isBeingRebuilt() {
				u.status.Restarts, u.status.Err = was.Restarts+1, cmp.Or(u.status.Err, was.Err)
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
	gone := w.coming
	if w.sealed {
		gone = w.leaving
	}
	if w.handover == nil { // it has failed before it was planned
		w.do(w.findHandover)
	}
	if w.handover != nil {
		if err := w.handover.End(); err != nil {
			w.s.logNow(func(log *slog.Logger) { log.Error("publications were lost", "error", err) })
		}
	}
	for _, u := range gone {
		u.discard()
	}
	w.do(func() {
		w.forget(gone)
		relink()
		// This graph is the one from before, or a part of the one that Plan has accepted.
		if w.s.replan() == nil && !w.r.stopping {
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
