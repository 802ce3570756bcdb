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
		r.setRequirement(n, optional)
	}
	r.fire(n, giveUp)
	n.Rebuild.Failed()
	last := !n.restart.allows(n.backoff.restarts)
	n.backoff.timer = time.AfterFunc(pause, func() { // what it does ends with r.life
		select {
		case <-r.up: // a swap would wait for that, and keep reloads waiting
		case <-r.life.Done():
			return
		}
		if err := n.Rebuild.Run(r.life, last); err != nil {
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
		for _, d := range r.stoppedWith(n) {
			r.s.update(d.unit, func(*Status) { d.frozen.State = StateRestarting })
		}
		return
	}
	dependants := r.stoppedWith(n)
	n.retiring.Store(false)
	r.giveUp(n, fmt.Errorf("gave up after %d restarts: %w", n.backoff.restarts, err))
	for _, d := range dependants {
		if !r.stopping {
			r.s.update(d.unit, func(*Status) { d.frozen = nil })
			d.retiring.Store(false)
			r.giveUp(d, fmt.Errorf("it was stopped for %s, which cannot be rebuilt", n.label))
		}
	}
}

// stoppedWith returns the dependants that have been stopped for n's rebuilding.
func (r *run) stoppedWith(n *node) (found []*node) {
	seen := map[*node]bool{}
	var visit func(*node)
	visit = func(from *node) {
		for _, d := range from.dependants {
			if d.effect != needs || seen[d.node] {
				continue
			}
			seen[d.node] = true
			if d.frozen != nil && d.state == stopped {
				found = append(found, d.node)
			}
			visit(d.node)
		}
	}
	visit(n)
	return found
}
