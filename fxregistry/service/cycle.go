package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"time"

	"go.uber.org/fx"
)

// cycle is one pass of a service through Start, Run and Stop. It calls each on a
// goroutine of its own, so that it can give up on one that hangs.
type cycle struct {
	r          *run
	n          *node
	startLimit time.Duration // 0 for none

	// work is the context of Run and of what Go starts.
	work       context.Context
	cancelWork context.CancelFunc

	halted bool           // the loop has sent the order
	order  chan stopOrder // holds one

	abandoned chan struct{} // closed when Start is given up on
	ready     chan struct{} // closed by Ready
	readyOnce sync.Once
	news      chan struct{} // holds one: some work has ended

	attached  []step
	detachErr error

	mu      sync.Mutex
	workers int   // Run and goroutines that have not returned
	closed  bool  // no more may be started
	failure error // the first of them that has not been reported
}

type stopOrder struct {
	limit  time.Duration
	window window
}

type cycleKey struct{}

func newCycle(r *run, n *node, startLimit time.Duration) *cycle {
	c := &cycle{
		r: r, n: n, startLimit: startLimit, order: make(chan stopOrder, 1),
		abandoned: make(chan struct{}), ready: make(chan struct{}), news: make(chan struct{}, 1),
	}
	c.work, c.cancelWork = context.WithCancel(context.WithValue(r.base, cycleKey{}, c))
	return c
}

func (c *cycle) halt(limit time.Duration, w window) {
	c.halted = true
	c.order <- stopOrder{limit, w}
}

var (
	errOverdue = errors.New("the time for stopping is up")
	errExited  = errors.New("its goroutine exited, as t.FailNow makes it")
)

// attempt calls fn and hands done its outcome, whichever way it ends.
func attempt(fn func() error, done func(error)) {
	err := errExited
	defer func() {
		if p := recover(); p != nil {
			err = &PanicError{Value: p, Stack: debug.Stack()}
		}
		done(err)
	}()
	err = fn()
}

// call runs a step, which may be nil, in the background.
func call(ctx context.Context, fn step) <-chan error {
	result := make(chan error, 1)
	if fn == nil {
		result <- nil
	} else {
		go attempt(func() error { return fn(ctx) }, func(err error) { result <- err })
	}
	return result
}

func (c *cycle) live() {
	ctx, cancel := context.WithCancel(context.WithValue(c.r.base, cycleKey{}, c))
	defer cancel()
	if c.startLimit > 0 {
		var release context.CancelFunc
		ctx, release = context.WithTimeout(ctx, c.startLimit)
		defer release()
	}
	result := c.begin(ctx)
	var order *stopOrder
	select {
	case err := <-result:
		if err == nil {
			c.shutDown(c.serve(ctx, cancel), c.n.stop)
			return
		}
		if errors.Is(err, context.DeadlineExceeded) && ctx.Err() != nil {
			err = fmt.Errorf("not ready after %s: %w", rounded(c.startLimit), err)
		}
		c.fault(err)
		c.shutDown(c.promptly(), nil)
		return
	case <-ctx.Done():
		c.fault(timeout{"not ready after " + rounded(c.startLimit).String()})
	case o := <-c.order:
		order = &o
	}
	c.interrupt(ctx, cancel, result, order)
}

// begin calls Start. If that succeeds after it was given up on, its own goroutine stops the service.
func (c *cycle) begin(ctx context.Context) <-chan error {
	if c.n.start == nil {
		return call(ctx, nil)
	}
	result := make(chan error)
	go attempt(func() error { return c.n.start(ctx) }, func(err error) {
		select {
		case result <- err:
		case <-c.abandoned:
			if err == nil {
				c.stopLate()
			}
		}
	})
	return result
}

func (c *cycle) stopLate() {
	if c.n.stop == nil {
		return
	}
	ctx, cancel := context.WithTimeout(c.r.base, c.promptly().limit)
	defer cancel()
	attempt(func() error { return c.n.stop(ctx) }, func(err error) {
		if err != nil {
			c.r.s.logFailure("service did not stop cleanly", c.n.unit, err)
		}
	})
}

// promptly is the order for what a failed Start left behind, which has no dependants to wait for.
func (c *cycle) promptly() stopOrder {
	if c.n.stopLimit > 0 {
		return stopOrder{limit: c.n.stopLimit}
	}
	return stopOrder{limit: fx.DefaultTimeout}
}

// interrupt waits for a Start whose context has ended. If it succeeds after all, it is stopped.
func (c *cycle) interrupt(ctx context.Context, cancel context.CancelFunc, result <-chan error, order *stopOrder) {
	// Past its deadline, it gets only a moment to notice.
	const maxMoment = 100 * time.Millisecond
	patience := min(c.r.startWindow.reserve/4, maxMoment)
	if order != nil {
		left := order.limit
		if deadline, ok := ctx.Deadline(); ok {
			left = min(left, time.Until(deadline))
		}
		patience += left
	}
	cancel()
	select {
	case err := <-result:
		switch {
		case err != nil:
			if !errors.Is(err, ctx.Err()) && !interrupted(err) {
				c.r.s.logFailure("service failed while its start was being cancelled", c.n.unit, err)
			}
			c.shutDown(c.promptly(), nil)
		case order != nil:
			c.shutDown(*order, c.n.stop)
		default:
			c.shutDown(<-c.order, c.n.stop)
		}
		return
	case <-time.After(patience):
	case <-c.r.late.Done():
	}
	c.close()
	close(c.abandoned)
	var err error
	if order != nil {
		err = timeout{"its Start ignores that it was cancelled; abandoned"}
	}
	c.r.post(func() { c.r.ended(c.n, err, 0, true) })
}

// serve sees the service through its work, and returns the order to stop.
func (c *cycle) serve(starting context.Context, started context.CancelFunc) stopOrder {
	select {
	case order := <-c.order:
		return order
	default:
	}
	ready, tooSlow := c.ready, starting.Done()
	if !c.n.signalsReady {
		// Before Run, so that its failure is never taken for the start's.
		ready, tooSlow = nil, nil
		if started(); !c.comeUp() {
			return c.down()
		}
	}
	if c.n.run != nil {
		_ = c.spawn(func(ctx context.Context) error { // it is refused only after a stop
			err := c.n.run(ctx)
			if err == nil {
				Ready(ctx)
			}
			return err
		})
	}
	becomeReady := func() (ok bool) {
		select {
		case <-ready:
			ready, tooSlow = nil, nil
			started()
			return c.comeUp()
		default:
			return true
		}
	}
	for {
		select {
		case order := <-c.order:
			return order
		case <-ready:
			if !becomeReady() {
				return c.down()
			}
		case <-tooSlow:
			c.fault(timeout{"not ready after " + rounded(c.startLimit).String() + ": its Run has not called service.Ready"})
			return <-c.order
		case <-c.news:
			if !becomeReady() {
				return c.down()
			}
			if workers, err := c.outcome(); err != nil {
				c.fault(err)
				return c.down()
			} else if workers == 0 && c.n.run != nil && c.n.stop == nil && len(c.attached) == 0 {
				c.r.post(func() { c.r.finish(c.n) })
			}
		}
	}
}

// down waits out a failure.
func (c *cycle) down() stopOrder {
	c.detach(c.promptly().limit)
	return <-c.order
}

func (c *cycle) fault(err error) { c.r.post(func() { c.r.fault(c.n, err) }) }

// shutDown cancels the work, calls stop, and waits for both.
func (c *cycle) shutDown(order stopOrder, stop step) {
	began, late := time.Now(), c.r.late.Done()
	if !order.window.deadline.IsZero() && !began.Before(order.window.deadline) || c.r.late.Err() != nil {
		// The time is up, but every service gets a live context and a moment.
		const minMoment = 100 * time.Millisecond
		order.limit, late = max(order.window.reserve/2, minMoment), nil
		if c.n.stopLimit > 0 {
			order.limit = min(order.limit, c.n.stopLimit)
		}
	}
	ctx, cancel := context.WithTimeout(c.r.base, order.limit)
	defer cancel()
	c.detach(order.limit)
	c.close()
	var (
		result  = call(ctx, stop)
		expired = ctx.Done()
		last    <-chan time.Time
		errs    = []error{c.detachErr}
	)
	for {
		workers, err := c.outcome()
		if err != nil {
			errs = append(errs, err)
		}
		if workers == 0 && result == nil {
			break
		}
		select {
		case err := <-result:
			result, errs = nil, append(errs, err)
			continue
		case <-c.news:
			continue
		case <-late:
		case <-expired:
		case <-last:
			what := "Stop"
			if result == nil {
				what = "Run, or a goroutine of it,"
			}
			errs = append(errs, timeout{fmt.Sprintf("%s has not returned after %s; abandoned", what, rounded(time.Since(began)))})
			c.r.post(func() { c.r.ended(c.n, errors.Join(errs...), time.Since(began), true) })
			return
		}
		// One that heeds its context may still say what it left undone.
		const maxMoment = 50 * time.Millisecond
		cancel()
		late, expired, last = nil, nil, time.After(min(time.Since(began)/50, maxMoment))
	}
	c.r.post(func() { c.r.ended(c.n, errors.Join(errs...), time.Since(began), false) })
}

func rounded(d time.Duration) time.Duration {
	if d >= time.Second {
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Millisecond)
}

// timeout is an error that matches context.DeadlineExceeded without saying so.
type timeout struct{ text string }

func (t timeout) Error() string { return t.text }
func (timeout) Unwrap() error   { return context.DeadlineExceeded }

// interrupted reports whether err is only how a service says that it was stopped.
func interrupted(err error) bool {
	if _, panicked := errors.AsType[*PanicError](err); panicked {
		return false
	}
	return errors.Is(err, context.Canceled) || errors.Is(err, net.ErrClosed) || errors.Is(err, http.ErrServerClosed)
}
