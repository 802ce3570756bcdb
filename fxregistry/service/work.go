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
	a, ok := ctx.Value(attemptKey{}).(*attempt)
	if !ok {
		return errors.New("service.Go needs the context that the supervisor gave to Start or Run")
	}
	return a.spawn(fn)
}

// Ready tells the supervisor that a service with [SignalsReady] is running. ctx
// must come from its Run. Other calls do nothing, so Run can be tested alone.
func Ready(ctx context.Context) {
	if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
		a.readyOnce.Do(func() { close(a.ready) })
	}
}

func (a *attempt) spawn(fn step) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return ErrStopped
	}
	a.workers++
	go guard(func() error { return fn(a.work) }, a.workerEnded)
	return nil
}

func (a *attempt) workerEnded(err error) {
	const maxFailures = 16
	counts := err != nil && (a.work.Err() == nil || !interrupted(err))
	a.mu.Lock()
	a.workers--
	if counts && len(a.failures) < maxFailures {
		a.failures = append(a.failures, err)
	}
	a.mu.Unlock()
	select {
	case a.workerExited <- struct{}{}:
	default:
	}
}

// pollWorkers returns how many workers still run, and their failures since the last call.
func (a *attempt) pollWorkers() (workers int, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.failures) == 1 {
		err = a.failures[0]
	} else {
		err = errors.Join(a.failures...)
	}
	a.failures = nil
	return a.workers, err
}

func (a *attempt) closeWork() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	a.cancelWork()
}
