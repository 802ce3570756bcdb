package fxbus

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A timer and a context of package context would be half the cost of a call. So a call
// gets that context only if its handler asks for Done, and a subscription's calls share a timer.

// callContext is the context of a call's handler, and what its caller waits on.
type callContext struct {
	parent   context.Context
	deadline time.Time // zero if the parent's is the only one

	ended   atomic.Bool
	outcome error // nil for a reply; it may be read once done is closed
	done    chan struct{}

	mu       sync.Mutex
	real     atomic.Pointer[realContext]
	released bool

	previous, next *callContext // timeouts.mu guards these
}

type realContext struct {
	context.Context
	cancel context.CancelFunc
}

func (c *callContext) init(parent context.Context, timeout time.Duration) {
	c.parent, c.done = parent, make(chan struct{})
	if timeout > 0 {
		c.deadline = time.Now().Add(timeout)
	}
}

func (c *callContext) Deadline() (time.Time, bool) {
	inherited, limited := c.parent.Deadline()
	if c.deadline.IsZero() || limited && inherited.Before(c.deadline) {
		return inherited, limited
	}
	return c.deadline, true
}

func (c *callContext) Done() <-chan struct{} { return c.materialize().Done() }

func (c *callContext) Err() error {
	if c.real.Load() == nil && !c.ended.Load() && c.parent.Err() == nil {
		return nil
	}
	return c.materialize().Err()
}

func (c *callContext) Value(key any) any {
	if made := c.real.Load(); made != nil {
		return made.Value(key)
	}
	return c.parent.Value(key)
}

func (c *callContext) materialize() *realContext {
	if made := c.real.Load(); made != nil {
		return made
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.real.Load() == nil {
		made := new(realContext)
		if c.deadline.IsZero() {
			made.Context, made.cancel = context.WithCancel(c.parent)
		} else {
			made.Context, made.cancel = context.WithDeadline(c.parent, c.deadline)
		}
		if c.released {
			made.cancel()
		}
		c.real.Store(made)
	}
	return c.real.Load()
}

// release cancels the context, once the handler has returned.
func (c *callContext) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.released = true
	if made := c.real.Load(); made != nil {
		made.cancel()
	}
}

// end lets the caller go on. The first outcome counts.
func (c *callContext) end(outcome error) {
	if c.ended.CompareAndSwap(false, true) {
		c.outcome = outcome
		close(c.done)
	}
}

// wait returns nil if the reply has come in time.
func (c *callContext) wait(shared *timeouts) error {
	if !c.deadline.IsZero() {
		shared.add(c)
		defer shared.remove(c)
	}
	if cancelled := c.parent.Done(); cancelled != nil {
		select {
		case <-c.done:
		case <-cancelled:
			c.end(c.parent.Err())
		}
	}
	<-c.done
	return c.outcome
}

// timeouts ends calls at their deadlines. Its timer is left to run when they end sooner, as nearly all do.
type timeouts struct {
	mu    sync.Mutex
	first *callContext
	timer *time.Timer
	due   time.Time // of the timer; zero if none runs
}

func (t *timeouts) add(c *callContext) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.next = t.first
	if t.first != nil {
		t.first.previous = c
	}
	t.first = c
	t.wakeBy(c.deadline)
}

func (t *timeouts) remove(c *callContext) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.previous == nil {
		t.first = c.next
	} else {
		c.previous.next = c.next
	}
	if c.next != nil {
		c.next.previous = c.previous
	}
	c.previous, c.next = nil, nil
}

// stopTimer stops the timer if no call needs it. Until it fires, it would keep a stopped application in memory.
func (t *timeouts) stopTimer() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.first == nil && t.timer != nil {
		t.timer.Stop()
		t.due = time.Time{}
	}
}

func (t *timeouts) wakeBy(deadline time.Time) {
	if !t.due.IsZero() && !deadline.Before(t.due) {
		return
	}
	t.due = deadline
	if t.timer == nil {
		t.timer = time.AfterFunc(time.Until(deadline), t.expire)
		return
	}
	t.timer.Reset(time.Until(deadline))
}

func (t *timeouts) expire() {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	t.due = time.Time{}
	for c := t.first; c != nil; c = c.next {
		if now.Before(c.deadline) {
			t.wakeBy(c.deadline)
		} else {
			c.end(context.DeadlineExceeded)
		}
	}
}
