package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// fail handles the message that n has failed, at its start or later.
func (r *run) fail(n *node, err error) {
	wasUp := n.state == running || n.state == finished
	if wasUp && n.restart != nil && time.Since(n.status.Since) >= n.restart.Window {
		n.backoff.restarts = 0
	}
	if r.stopping {
		r.retireSubscriptions(n.unit)
	}
	mayRestart := n.restart.allows(n.backoff.restarts) && (n.nonCritical || n.requirement != firstStartPending)
	switch {
	case r.stopping && errtree.Only(err, supervision.ErrRetired):
		r.warn("a message came too late", n, err)
	case r.stopping:
		r.report(n, StateFailed, err)
		if !n.nonCritical {
			r.recordStopError(fmt.Errorf("%s: %w", n.label, err))
		}
	case n.retiring.Load():
		r.s.noteStopError(n, err)
	case n.replaced, n.staged && !n.tolerated:
		r.failInSwap(n, err)
	case n.state.goingDown(): // a dependency's restart covers it
		r.report(n, StateRestarting, err)
	case mayRestart && n.Rebuild != nil:
		r.rebuildLater(n, err)
	case mayRestart:
		r.restart(n, err, wasUp)
	case n.restart != nil && n.backoff.restarts > 0:
		r.giveUp(n, fmt.Errorf("gave up after %d restarts: %w", n.backoff.restarts, err))
	default:
		r.giveUp(n, err)
	}
}

func (r *run) restart(n *node, err error, wasUp bool) {
	n.backoff.pause = n.restart.pause(n.backoff.restarts)
	n.backoff.restarts++
	r.report(n, StateRestarting, err)
	if n.nonCritical && (n.requirement == firstStartPending || !n.restart.Dependants) {
		r.setRequirement(n, optional)
	}
	r.fire(n, restart)
	if n.restart.Dependants && wasUp {
		r.restartDependants(n, map[*node]bool{})
	}
}

func (r *run) restartDependants(n *node, seen map[*node]bool) {
	for _, d := range n.dependants {
		// The dependants of a queued junction have been queued with it.
		queuedJunction := d.virtual() && d.state == restartQueued
		if d.effect != needs || seen[d.node] || queuedJunction {
			continue
		}
		seen[d.node] = true
		r.fire(d.node, restart)
		r.restartDependants(d.node, seen)
	}
}

// pause begins the backoff of a node that has stopped for a restart.
func (r *run) pause(n *node) {
	if n.status.State == StateFailed {
		r.fire(n, clearedFailed)
		return
	}
	if n.backoff.pause > 0 {
		n.backoff.until = time.Now().Add(n.backoff.pause)
		n.backoff.pause = 0
	}
	r.fire(n, cleared)
	if left := time.Until(n.backoff.until); left > 0 {
		n.backoff.timer = time.AfterFunc(left, func() { r.post(func() { r.wake(n) }) })
	}
}

// giveUp ends n for good, and with it the application if n is critical.
func (r *run) giveUp(n *node, err error) {
	r.report(n, StateFailed, err)
	if n.nonCritical {
		if n.attempt != nil {
			n.attempt.cancelWork()
		}
		r.retireSubscriptions(n.unit)
		r.setRequirement(n, optional)
		r.fire(n, giveUp)
		return
	}
	r.fire(n, giveUp)
	if r.starting {
		r.errs = append(r.errs, startError(n, err))
		r.shutDown()
		return
	}
	r.endWith(fmt.Errorf("%s failed: %w", n.label, err))
}

// endWith shuts down an application that has started.
func (r *run) endWith(failure error) {
	r.errs = append(r.errs, failure)
	r.shutDown()
	// The Shutdowner may be the user's. Its error says only that some receiver has had its signal already.
	go guard(func() error { return r.s.shutdowner.Shutdown(fx.ExitCode(1)) }, func(error) {})
}

// ended handles the message that n's attempt is over.
func (r *run) ended(n *node, o outcome) {
	ended := n.attempt
	n.attempt = nil
	r.wake(n)
	r.s.update(n.unit, func(s *Status) { s.StopTook = o.took })
	switch {
	case r.stopping:
		r.endedForGood(n, o)
	case n.retiring.Load():
		r.s.noteStopError(n, o.err)
	case n.status.State == StateFailed || o.stuck == notStuck:
		if o.err != nil {
			r.s.logFailure("service did not stop cleanly", n.unit, o.err)
		}
	case o.stuck == stuckInStart && n.nonCritical:
		r.warn("the restart waits for Start to return", n, n.status.Err)
		n.abandoned = ended
		r.setRequirement(n, optional)
	default: // starting the same value again would race with what is stuck
		r.giveUp(n, fmt.Errorf("cannot be restarted: %w", errors.Join(n.status.Err, o.err)))
	}
}

func (r *run) endedForGood(n *node, o outcome) {
	switch {
	case o.err == nil:
	case errtree.Only(o.err, supervision.ErrRetired):
		r.warn("a message came too late", n, o.err)
	case r.overrunReported && o.onlyRanOutOfOvertime():
		r.warn("stop cut short, since another service has used up the grace period", n, o.err)
	default:
		r.overrunReported = r.overrunReported || r.grace.isOver()
		r.report(n, StateFailed, o.err)
		r.recordStopError(fmt.Errorf("stop failed: %s: %w", n.label, o.err))
	}
}

// onlyRanOutOfOvertime reports whether the stop began in or just before overtime, has returned, and failed only by its deadline.
func (o *outcome) onlyRanOutOfOvertime() bool {
	return o.overtime && o.stuck == notStuck && errtree.Only(o.err, context.DeadlineExceeded)
}

// abandonedStartReturned handles the message that an abandoned Start has returned, and that what it began has been stopped.
func (r *run) abandonedStartReturned(n *node, a *attempt) {
	if n.abandoned == a {
		n.abandoned = nil
		r.wake(n)
	}
}

func (r *run) recordStopError(err error) {
	r.errs = append(r.errs, err)
	r.s.setAppState(false, true, errors.Join(r.errs...))
}

func (r *run) warn(message string, n *node, err error) {
	r.s.logNow(func(log *slog.Logger) { log.Warn(message, "service", n.label, "error", err) })
}

func startError(n *node, err error) error {
	if late, ok := err.(limitError); ok { //nolint:errorlint // only the outermost can be reworded
		return limitError{startError(n, late.error), late.setting}
	}
	return fmt.Errorf("start failed: %s: %w%s", n.label, err, waitingOn(n))
}

// waitingOn is the tail of a start's error: the services that n held back.
func waitingOn(n *node) string {
	var names []string
	seen := map[*node]bool{}
	var list func(n *node)
	list = func(n *node) {
		for _, d := range n.dependants {
			if d.effect == stopsBefore || seen[d.node] {
				continue
			}
			seen[d.node] = true
			if d.virtual() {
				list(d.node)
			} else if d.visible() && d.requirement == firstStartPending {
				names = append(names, d.label)
			}
		}
	}
	list(n)
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return "; waiting on it: " + listed(names)
}
