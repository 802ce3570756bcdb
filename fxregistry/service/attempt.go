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

// attempt is one pass of a service through Start, Run and Stop. Its goroutine, live, tells the
// loop at most once that it has come up and once that it has failed, and last of all that it has ended.
type attempt struct {
	r          *run
	n          *node // of which only the unit may be read here
	startLimit limit

	// work is the context of Run and of what Go starts.
	work       context.Context
	cancelWork context.CancelFunc

	// halted is the loop's note that it has closed order. final says that no other attempt will follow.
	halted, final bool
	order         chan struct{}

	ready     chan struct{} // closed by Ready
	readyOnce sync.Once
	news      chan struct{} // holds one: some work has ended

	detachments []step
	outcome     outcome

	mu       sync.Mutex
	workers  int     // Run and goroutines that have not returned
	closed   bool    // no more may be started
	failures []error // of theirs, not yet reported
}

type attemptKey struct{}

func newAttempt(r *run, n *node, startLimit limit) *attempt {
	a := &attempt{r: r, n: n, startLimit: startLimit, order: make(chan struct{}), ready: make(chan struct{}), news: make(chan struct{}, 1)}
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
	close(a.order)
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

// startContext returns the context of Start. A service's ends once that has returned, and a hook's goes on.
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
	// Not before: while it runs, the loop cancels it, once it knows why.
	return ctx, cancel, func() {
		if a.n.stagedFlag == nil {
			context.AfterFunc(a.r.hooks, cancel)
		}
	}
}

func (a *attempt) live() {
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
		if failure := a.serve(ctx, started); failure != nil {
			a.fail(failure)
			a.detach(a.ownDeadline(time.Now(), 2))
			<-a.order
		}
		a.shutDown(a.n.stop)
	case <-ctx.Done():
		a.fail(a.tooSlow(""))
		a.awaitStart(ctx, start)
	case <-a.order:
		cancel()
		a.awaitStart(ctx, start)
	}
}

func (a *attempt) tooSlow(why string) error {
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
	case <-a.order:
	}

	allowed := a.r.grace.allow(a.ownDeadline(time.Now(), 1))
	if deadline, limited := ctx.Deadline(); limited && a.final {
		// The end of the application does not wait much longer than the start would have.
		const maxExtra = 500 * time.Millisecond
		extra := min(a.r.window.reserveFor(a.n.unit)/4, maxExtra)
		allowed.deadline = earlier(allowed.deadline, time.Now().Add(max(0, time.Until(deadline))+extra))
	}
	patience, release := a.r.grace.context(context.Background(), allowed)
	defer release()
	select {
	case err := <-start.result:
		returned(err)
		return
	case <-patience.Done():
	}

	a.closeWork()
	a.outcome.stuck = inStart
	if !timedOut {
		a.outcome.err = timeout{"its Start ignores that it was cancelled; abandoned"}
	}
	a.end()
	start.abandon(a.stopLate)
}

// reportCancelledStart logs an error that is more than the cancellation. It is returned
// too if it comes with that: any other may be only the service's own word for it.
func (a *attempt) reportCancelledStart(err error) {
	a.r.s.logFailure("service failed while its start was being cancelled", a.n.unit, err)
	if errtree.Has(err, context.Canceled) {
		a.outcome.err = err
	}
}

// stopLate follows a Start that has returned after it was abandoned.
func (a *attempt) stopLate(err error) {
	defer a.r.post(func() { a.r.returned(a.n, a) })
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
		if ready, err := a.awaitReady(starting); !ready {
			return err
		}
	}
	if attached, err := a.attach(starting); !attached {
		return err
	}
	started()
	// Before Run, so that its failure is never taken for the start's.
	a.r.post(func() { a.r.cameUp(a.n) })
	if !a.n.signalsReady {
		a.spawnRun()
	}
	for {
		workers, err := a.takeNews()
		if err != nil {
			return err
		}
		if workers == 0 && a.n.run != nil && a.n.stop == nil && len(a.detachments) == 0 {
			a.r.post(func() { a.r.workDone(a.n) })
			if a.n.Finished != nil {
				a.n.Finished()
			}
		}
		select {
		case <-a.order:
			return nil
		case <-a.news:
		}
	}
}

func (a *attempt) isHalted() bool { return isClosed(a.order) }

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
		case <-a.order:
			return false, nil
		case <-a.ready:
			return true, nil
		case <-starting.Done():
			return false, a.tooSlow(": its Run has not called service.Ready")
		case <-a.news:
		}
		if isClosed(a.ready) { // a failure that follows Ready is not the start's
			return true, nil
		}
		if _, err := a.takeNews(); err != nil {
			return false, err
		}
	}
}

// attach opens the service's subscriptions, and calls what WhileRunning was given.
func (a *attempt) attach(starting context.Context) (attached bool, _ error) {
	for _, subscription := range a.n.subscriptions {
		if err := subscription.Open(); err != nil {
			return false, err
		}
		a.detachments = append(a.detachments, subscription.Drain)
	}
	for _, attach := range a.n.attach {
		var detach step
		c := begin(starting, func(context.Context) (err error) {
			detach, err = attach()
			return err
		})
		returned, err := a.awaitAttach(starting, c)
		if !returned {
			c.abandon(func(err error) { a.detachLate(detach, err) })
		}
		if !returned || err != nil {
			return false, err
		}
		a.detachments = append(a.detachments, detach)
	}
	return true, nil
}

func (a *attempt) awaitAttach(starting context.Context, c call) (returned bool, _ error) {
	select {
	case err := <-c.result:
		return true, err
	case <-starting.Done():
		return false, a.tooSlow(": what WhileRunning attaches has not returned")
	case <-a.order:
	}
	select {
	case err := <-c.result:
		return true, err
	case <-time.After(minStep):
		return false, nil
	}
}

func (a *attempt) detachLate(detach step, err error) {
	if err != nil || detach == nil {
		return
	}
	ctx, cancel := a.stopContext(a.r.base)
	defer cancel()
	guard(func() error { return detach(ctx) }, func(err error) {
		if err != nil {
			a.r.s.logFailure("service did not detach cleanly", a.n.unit, err)
		}
	})
}
