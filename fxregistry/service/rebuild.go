package service

import (
	"fmt"
	"time"
)

// rebuildLater leaves a node that has failed as it is, for a swap to replace it after the policy's pause.
func (r *run) rebuildLater(n *node, err error) {
	pause := n.restart.pause(n.backoff.restarts)
	n.backoff.restarts++
	n.backoff.pause = pause
	r.report(n, StateRestarting, err)
	n.backoff.pause = 0
	if n.attempt != nil {
		n.attempt.cancelWork()
	}
	if n.nonCritical {
		r.setStanding(n, excused)
	}
	r.fire(n, giveUp)
	n.Rebuild.Failed()
	n.backoff.timer = time.AfterFunc(pause, func() { // what it does ends with r.life
		select {
		case <-r.up: // a swap would wait for that, and keep reloads waiting
		case <-r.life.Done():
			return
		}
		if err := n.Rebuild.Run(r.life); err != nil {
			r.post(func() { r.rebuildFailed(n, err) })
		}
	})
}

func (r *run) rebuildFailed(n *node, err error) {
	if r.stopping || n.replaced {
		return
	}
	r.s.update(n.unit, func(status *Status) {
		if n.frozen != nil {
			*status, n.frozen = *n.frozen, nil
		}
	})
	if n.restart.allows(n.backoff.restarts) {
		r.rebuildLater(n, err)
		return
	}
	n.retiring.Store(false)
	r.giveUp(n, fmt.Errorf("gave up after %d restarts: %w", n.backoff.restarts, err))
}
