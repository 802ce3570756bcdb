package service

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

func (u *unit) timeToStop() time.Duration {
	if u.stopLimit > 0 {
		return u.stopLimit
	}
	return time.Duration(u.retireLimit.Load())
}

func (s *Supervisor) noteStopError(n *node, err error) {
	if w := s.currentSwap(); w != nil && err != nil {
		w.stopErrs = append(w.stopErrs, fmt.Errorf("%s: %w", n.label, err))
	}
}

func (w *swap) Stop(calls []*fxgraph.Call, limit time.Duration) (err error) {
	units := w.unitsOf(calls)
	var nodes []*node
	w.onLoop(func() {
		for _, u := range units {
			if n := w.r.byUnit[u]; n != nil {
				nodes = append(nodes, n)
			}
		}
		if w.r.stopping {
			return
		}
		for _, n := range nodes {
			w.prepareToStop(n, limit)
		}
		w.r.retire(nodes)
		for _, n := range nodes {
			w.r.queueJunctions(n)
		}
	})
	w.await(nil, func() bool { return !slices.ContainsFunc(nodes, func(n *node) bool { return n.state != stopped }) })
	w.onLoop(func() { err, w.stopErrs = errors.Join(w.stopErrs...), nil })
	return err
}

func (w *swap) prepareToStop(n *node, limit time.Duration) {
	n.retireLimit.Store(int64(limit))
	n.retiring.Store(true)
	if n.shown() && n.frozen == nil {
		w.s.update(n.unit, func(status *Status) { n.frozen = new(*status) })
	}
	if n.isFailedOrRestarting() { // its successor may be long in coming
		return
	}
	for _, subscription := range n.subscriptions {
		subscription.ExpectSuccessor()
	}
}
