package service

import (
	"context"
	"errors"
)

// ErrStopped is the error for work that is offered to a service that is not running.
var ErrStopped = errors.New("the service is not running")

// Go runs fn on a goroutine that belongs to a service. ctx must come from that
// service's Start or Run. fn's context lasts as long as Run's; stopping waits for
// fn; and fn's error or panic is the service's failure.
//
// The error is [ErrStopped] if the service is stopping; fn is then not run.
func Go(ctx context.Context, fn func(context.Context) error) error {
	c, ok := ctx.Value(cycleKey{}).(*cycle)
	if !ok {
		return errors.New("service.Go needs the context that the supervisor gave to Start or Run")
	}
	return c.spawn(fn)
}

// Ready tells the supervisor that a service with [SignalsReady] is running. ctx
// must come from its Run. Other calls do nothing, so Run can be tested alone.
func Ready(ctx context.Context) {
	if c, ok := ctx.Value(cycleKey{}).(*cycle); ok {
		c.readyOnce.Do(func() { close(c.ready) })
	}
}

func (c *cycle) spawn(fn step) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return ErrStopped
	}
	c.workers++
	go attempt(func() error { return fn(c.work) }, func(err error) {
		c.mu.Lock()
		if c.workers--; c.failure == nil && (c.work.Err() == nil || !interrupted(err)) {
			c.failure = err
		}
		c.mu.Unlock()
		select {
		case c.news <- struct{}{}:
		default:
		}
	})
	return nil
}

// outcome returns how much work is still going on, and a failure that has not been returned before.
func (c *cycle) outcome() (workers int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err, c.failure = c.failure, nil
	return c.workers, err
}

func (c *cycle) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.cancelWork()
}
