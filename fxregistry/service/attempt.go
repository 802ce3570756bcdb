package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// attempt is one pass of a service through Start, Run and Stop. A restart makes a new attempt.
//
// It has a goroutine of its own, execute, which may block on the service's code as the loop must not.
// The loop can halt it, or cancel its work once it has failed. It posts these messages to the loop:
//
//	cameUp    at most once, when the service has started and is ready
//	workDone  if Run has finished, and there is nothing to stop
//	fail      at most once, and the attempt waits for the loop's decision
//	ended     always, after the stop
//
// If its Start was abandoned, abandonedStartReturned follows once that returns.
// A service that fails while it runs is detached at once, but gets its Stop only when the loop
// halts it, so that its dependants can stop first. Code that outlasts its deadline is abandoned; see [call].
type attempt struct {
	r          *run
	n          *node // of which only the unit may be read here
	startLimit limit

	// work is the context of Run and of what Go starts.
	work       context.Context
	cancelWork context.CancelFunc

	// halted is set by the loop when it closes haltRequested. final says that no other attempt will follow.
	halted, final bool
	haltRequested chan struct{}

	ready        chan struct{} // closed by Ready
	readyOnce    sync.Once
	workerExited chan struct{} // signals that a worker has returned; its buffer is 1

	detachments []step
	outcome     outcome

	mu       sync.Mutex
	workers  int     // Run and goroutines that have not returned
	closed   bool    // no more workers may be started
	failures []error // of the workers, not yet reported
}

type attemptKey struct{}

func newAttempt(r *run, n *node, startLimit limit) *attempt {
	a := &attempt{
		r:             r,
		n:             n,
		startLimit:    startLimit,
		haltRequested: make(chan struct{}),
		ready:         make(chan struct{}),
		workerExited:  make(chan struct{}, 1),
	}
	a.work, a.cancelWork = context.WithCancel(contexts.WithStop(a.context(), a.stopContext))
	return a
}

func (a *attempt) context() context.Context {
	ctx := context.WithValue(a.r.base, attemptKey{}, a)
	if a.n.stagedFlag != nil {
		ctx = context.WithValue(ctx, supervision.Staged{}, a.n.stagedFlag)
	}
	return ctx
}

func (a *attempt) halt(final bool) {
	a.halted, a.final = true, final
	close(a.haltRequested)
}

// fail returns once the loop has decided what follows, so that the subscriptions know whether to wait for a restart.
func (a *attempt) fail(err error) {
	decided := make(chan struct{})
	a.r.post(func() {
		a.r.fail(a.n, err)
		close(decided)
	})
	<-decided
}

// startContext returns the context of Start, and started, which is to be called once the service is up.
// That ends a service's context. A hook's context lasts as long as the application's start context, as in fx.
func (a *attempt) startContext() (_ context.Context, cancel, started context.CancelFunc) {
	ctx := a.context()
	if a.startLimit.duration > 0 {
		ctx, cancel = context.WithTimeout(ctx, a.startLimit.duration)
	} else {
		ctx, cancel = context.WithCancel(ctx)
	}
	if a.n.kind != kindHook {
		return ctx, cancel, cancel
	}
	// The context is tied to r.hooks only after the hook has returned. Until then a halt cancels it, so the loop knows the cause first.
	return ctx, cancel, func() {
		if a.n.stagedFlag == nil {
			context.AfterFunc(a.r.hooks, cancel)
		}
	}
}

func (a *attempt) execute() {
	ctx, cancel, started := a.startContext()
	defer cancel()
	start := begin(ctx, a.n.start)
	select {
	case err := <-start.result:
		if err != nil {
			a.failStart(ctx, err)
			a.shutDown(nil)
			return
		}
		failure := a.serve(ctx, started)
		if failure != nil {
			a.fail(failure)
			a.detach(a.ownDeadline(time.Now(), 2))
			<-a.haltRequested
		}
		a.shutDown(a.n.stop)
	case <-ctx.Done():
		a.fail(a.notReadyError(""))
		a.awaitStart(ctx, start)
	case <-a.haltRequested:
		cancel()
		a.awaitStart(ctx, start)
	}
}

func (a *attempt) notReadyError(why string) error {
	return limitError{timeout{"not ready after " + rounded(a.startLimit.duration).String() + why}, a.startLimit.setting}
}

func (a *attempt) failStart(ctx context.Context, err error) {
	if ctx.Err() != nil && errtree.Only(err, context.DeadlineExceeded) {
		err = limitError{fmt.Errorf("not ready after %s: %w", rounded(a.startLimit.duration), err), a.startLimit.setting}
	}
	a.fail(err)
}

// awaitStart waits for a Start whose context has ended. If it succeeds after all, it is stopped.
func (a *attempt) awaitStart(ctx context.Context, start call) {
	timedOut := errors.Is(ctx.Err(), context.DeadlineExceeded)
	returned := func(err error) {
		if err == nil {
			a.shutDown(a.n.stop)
			return
		}
		if !interrupted(err, ctx.Err()) {
			a.reportCancelledStart(err)
		}
		a.shutDown(nil)
	}
	select {
	case err := <-start.result:
		returned(err)
		return
	case <-a.haltRequested:
	}

	allowed := a.r.grace.allow(a.ownDeadline(time.Now(), 1))
	if deadline, limited := ctx.Deadline(); limited && a.final {
		// The end of the application does not wait much longer than the start would have.
		const maxExtra = 500 * time.Millisecond
		extra := min(a.r.window.reserveFor(a.n.unit)/4, maxExtra)
		allowed.deadline = earlier(allowed.deadline, time.Now().Add(max(0, time.Until(deadline))+extra))
	}
	waitCtx, release := a.r.grace.context(context.Background(), allowed)
	defer release()
	select {
	case err := <-start.result:
		returned(err)
		return
	case <-waitCtx.Done():
	}

	a.closeWork()
	a.outcome.stuck = stuckInStart
	if !timedOut {
		a.outcome.err = timeout{"its Start ignores that it was cancelled; abandoned"}
	}
	a.end()
	start.abandon(a.stopLate)
}

// reportCancelledStart logs the error of a cancelled Start that is more than the cancellation. The error fails
// the stop only if it holds context.Canceled too: any other may be just the service's way to say "cancelled".
func (a *attempt) reportCancelledStart(err error) {
	a.r.s.logFailure("service failed while its start was being cancelled", a.n.unit, err)
	if errtree.Has(err, context.Canceled) {
		a.outcome.err = err
	}
}

// stopLate follows a Start that has returned after it was abandoned.
func (a *attempt) stopLate(err error) {
	defer a.r.post(func() { a.r.abandonedStartReturned(a.n, a) })
	if err != nil || a.n.stop == nil {
		return
	}
	limit := a.n.stopLimit
	if limit <= 0 {
		limit = a.r.s.graph.App.StopTimeout()
	}
	ctx, cancel := context.WithTimeout(a.r.base, limit)
	defer cancel()
	guard(func() error { return a.n.stop(ctx) }, func(err error) {
		if err != nil {
			a.r.s.logFailure("service did not stop cleanly", a.n.unit, err)
		}
	})
}

// serve sees a service that has started through its work, until it fails or is told to end.
func (a *attempt) serve(starting context.Context, started context.CancelFunc) error {
	if a.isHalted() {
		return nil
	}
	if a.n.signalsReady {
		a.spawnRun()
		ready, err := a.awaitReady(starting)
		if !ready {
			return err
		}
	}
	attached, err := a.attach(starting)
	if !attached {
		return err
	}
	started()
	// Before Run, so that its failure is never taken for the start's.
	a.r.post(func() { a.r.cameUp(a.n) })
	if !a.n.signalsReady {
		a.spawnRun()
	}
	for {
		workers, err := a.pollWorkers()
		if err != nil {
			return err
		}
		runFinished := workers == 0 && a.n.run != nil
		nothingToStop := a.n.stop == nil && len(a.detachments) == 0
		if runFinished && nothingToStop {
			a.r.post(func() { a.r.workDone(a.n) })
			if a.n.Finished != nil {
				a.n.Finished()
			}
		}
		select {
		case <-a.haltRequested:
			return nil
		case <-a.workerExited:
		}
	}
}

func (a *attempt) isHalted() bool { return isClosed(a.haltRequested) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (a *attempt) spawnRun() {
	if a.n.run == nil {
		return
	}
	_ = a.spawn(func(ctx context.Context) error { // it is refused only after a stop
		err := a.n.run(ctx)
		if err == nil {
			Ready(ctx)
		}
		return err
	})
}

func (a *attempt) awaitReady(starting context.Context) (ready bool, _ error) {
	for {
		select {
		case <-a.haltRequested:
			return false, nil
		case <-a.ready:
			return true, nil
		case <-starting.Done():
			return false, a.notReadyError(": its Run has not called service.Ready")
		case <-a.workerExited:
		}
		if isClosed(a.ready) { // a failure that follows Ready is not the start's
			return true, nil
		}
		if _, err := a.pollWorkers(); err != nil {
			return false, err
		}
	}
}
