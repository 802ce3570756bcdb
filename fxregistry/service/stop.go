package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// outcome is how an attempt has ended.
type outcome struct {
	err   error
	took  time.Duration
	stuck stuck
	// overtime is set if the grace period had run out, or nearly, when its turn came.
	overtime bool
}

// stuck tells which of a service's code may still be running after its attempt.
type stuck uint8

const (
	notStuck stuck = iota
	stuckInStart
	stuckInStop // or in Run
)

func (o *outcome) add(err error) {
	if err != nil {
		o.err = errors.Join(o.err, err)
	}
}

func (a *attempt) end() {
	o := a.outcome
	a.r.post(func() { a.r.ended(a.n, o) })
}

// ownDeadline returns began plus the service's StopTimeout divided by divisor, or zero if it has no StopTimeout.
func (a *attempt) ownDeadline(began time.Time, divisor time.Duration) time.Time {
	if a.n.timeToStop() <= 0 {
		return time.Time{}
	}
	return began.Add(a.n.timeToStop() / divisor)
}

// extendIfPassed gives a step a short time of its own if earlier steps have used up the service's deadline.
func (a *attempt) extendIfPassed(own time.Time) time.Time {
	if !own.IsZero() && time.Until(own) <= 0 {
		return time.Now().Add(min(minStep, a.n.timeToStop()/4))
	}
	return own
}

// stopContext is the context that a Stop would get if it were called now.
func (a *attempt) stopContext(parent context.Context) (context.Context, context.CancelFunc) {
	return a.r.grace.context(parent, a.r.grace.allow(a.ownDeadline(time.Now(), 1)))
}

// shutDown stops the service step by step, and ends the attempt. stop is nil if Start has failed.
//
// The steps share the service's StopTimeout, T. All count from the same moment, so a step that hangs
// leaves time for the later steps. The [grace] period bounds each step too.
//
//	until T/4  wait for publications that are on their way to the service
//	until T/2  drain its subscriptions, and detach what WhileRunning has attached
//	until T    cancel Run and its goroutines, call Stop, and wait for all of them
func (a *attempt) shutDown(stop step) {
	began := time.Now()
	final := a.isHalted() && a.final
	a.outcome.overtime = a.r.grace.allow(time.Time{}).overtime
	if a.n.broker.Load() != nil && !a.outcome.overtime {
		a.awaitPublications(a.ownDeadline(began, 4), final)
	}
	if final {
		a.r.retireSubscriptions(a.n.unit)
	}
	a.detach(a.ownDeadline(began, 2))
	a.closeWork()
	a.stopAndWait(stop, a.ownDeadline(began, 1))
	a.outcome.took = time.Since(began)
	a.end()
}

// awaitPublications waits for publications that may yet reach the service's handlers. A wait for the whole
// broker gets only a part of the time, since the broker may be busy with some other, stuck service.
func (a *attempt) awaitPublications(own time.Time, final bool) {
	broker, allowed := a.n.broker.Load(), a.r.grace.allow(time.Time{})
	began, left := time.Now(), time.Until(allowed.deadline)
	wait := func(limit time.Duration, fn func(context.Context)) {
		allowed.deadline = earlier(own, began.Add(limit))
		ctx, cancel := a.r.grace.context(a.r.base, allowed)
		defer cancel()
		fn(ctx)
	}
	if a.n.kind != kindSubscription && broker.HasUnowned() {
		wait(left/2, broker.Settle)
	}
	if !final || len(a.n.subscriptions) == 0 {
		return
	}
	wait(left/4, broker.Settle)
	for _, subscription := range a.n.subscriptions {
		wait(left, subscription.AwaitSenders)
	}
}

func (a *attempt) detach(own time.Time) {
	for _, detach := range a.detachments {
		own = a.extendIfPassed(own)
		timer := a.newStepTimer(own)
		c := begin(timer.ctx, detach)
		returned, err := timer.await(c.result)
		if returned {
			a.outcome.add(err)
		} else {
			c.abandon(func(error) {})
			a.outcome.add(timeout{"what WhileRunning attached has not been detached; abandoned"})
		}
		timer.cancel()
	}
	a.detachments = nil
}

func (a *attempt) stopAndWait(stop step, own time.Time) {
	own = a.extendIfPassed(own)
	timer := a.newStepTimer(own)
	defer timer.cancel()
	abandon := func(what string) {
		a.outcome.stuck = stuckInStop
		a.outcome.add(limitError{timeout{fmt.Sprintf("%s has not returned after %s; abandoned", what, rounded(timer.elapsed()))}, a.stopSetting(own)})
	}
	c := begin(timer.ctx, stop)
	stopped, stopErr := timer.await(c.result)
	if !stopped {
		c.abandon(func(error) {})
	}
	workers, err := a.pollWorkers()
	a.outcome.add(err)
	for stopped && workers > 0 {
		exited, _ := await(timer, a.workerExited)
		if !exited {
			break
		}
		workers, err = a.pollWorkers()
		a.outcome.add(err)
	}
	if timer.ctx.Err() != nil && errors.Is(stopErr, context.DeadlineExceeded) {
		stopErr = limitError{stopErr, a.stopSetting(own)}
	}
	a.outcome.add(stopErr)
	if !stopped {
		abandon("Stop")
	} else if workers > 0 {
		abandon("Run, or a goroutine of it,")
	}
}

// stopSetting names what has set the deadline that a stop has passed.
func (a *attempt) stopSetting(own time.Time) string {
	switch {
	case !own.IsZero() && !time.Now().Before(own):
		return cmp.Or(a.n.StopSetting, "its registry's config.drainTimeout")
	case a.r.s.host != nil:
		return a.r.s.host.GraceSetting
	}
	return "fx.StopTimeout"
}

// stepTimer bounds the waiting for one step of a stop.
type stepTimer struct {
	ctx     context.Context
	cancel  context.CancelFunc
	leeway  time.Duration
	began   time.Time
	expired time.Time // zero until ctx is seen to have ended
}

func (a *attempt) newStepTimer(own time.Time) *stepTimer {
	allowed := a.r.grace.allow(own)
	timer := &stepTimer{leeway: allowed.leeway, began: time.Now()}
	timer.ctx, timer.cancel = a.r.grace.context(a.r.base, allowed)
	return timer
}

func (timer *stepTimer) elapsed() time.Duration { return timer.expired.Sub(timer.began) }

func (timer *stepTimer) await(result <-chan error) (bool, error) { return await(timer, result) }

// await receives from c, unless the step's time and its leeway run out first.
func await[T any](timer *stepTimer, c <-chan T) (received bool, value T) {
	if timer.expired.IsZero() {
		select {
		case value = <-c:
			return true, value
		case <-timer.ctx.Done():
			timer.expired = time.Now()
		}
	}
	select {
	case value = <-c:
		return true, value
	case <-time.After(time.Until(timer.expired.Add(timer.leeway))):
		return false, value
	}
}
