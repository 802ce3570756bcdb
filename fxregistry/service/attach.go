package service

import (
	"context"
	"time"
)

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
		return false, a.notReadyError(": what WhileRunning attaches has not returned")
	case <-a.haltRequested:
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
