package fxregistry

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

func (t *redeployment) commit() {
	t.current.Store(t.to)
	for _, e := range t.toBuild {
		e.scope.Adopt()
	}
	for target, next := range t.referents {
		target.current.Store(next)
	}
	if t.swap != nil {
		t.swap.Commit()
	}
	t.to.follow(t.conf)
	t.to.warnOfNew(t.from, t.log)
}

func (t *redeployment) finish(context.Context) {
	var running []*deployed
	for _, old := range t.leaving {
		if old.isUp() {
			running = append(running, old)
		} else {
			old.Gate.Set(lease.Closed)
		}
	}
	t.retire(running, lease.Closed)
	t.record.StopErr = errors.Join(t.record.StopErr, t.swap.Stop(callsOf(t.leaving), defaultDrainTimeout))
	t.end(t.to)
	for _, old := range t.leaving {
		old.scope.Close()
	}
	t.report()
}

func (t *redeployment) abort(cause error) reload.Undone {
	if t.swap != nil {
		t.record.StopErr = errors.Join(t.record.StopErr, t.swap.Stop(t.calls, defaultDrainTimeout))
		t.end(t.from)
	}
	for _, e := range t.toBuild {
		if e.scope != nil {
			e.scope.Close()
		}
	}
	if t.record.Generation == 0 {
		return reload.Undone{}
	}
	t.record.Err = cause
	t.report()
	undone := reload.Undone{
		Err:       fmt.Errorf("the redeployment (%s) is undone: %w", summary(t.record), cause),
		Transient: t.started,
		Costly:    len(t.paused) > 0,
	}
	switch purpose := t.candidate.Purpose.(type) {
	case nil:
		if len(t.paused) > 0 && t.swap.Context().Err() == nil {
			undone.Restore = restoring{t.paused}
			return undone
		}
	case restoring:
		t.paused = purpose.stopped
		t.swapper.Fail(fmt.Errorf("what a reload has stopped cannot be started again: %w", cause))
	}
	for _, old := range t.paused {
		old.Gate.Set(lease.Down)
	}
	return undone
}

func (t *redeployment) end(kept *plan) {
	t.swap.End(func() { t.relink(kept) })
	if t.cancelShutdownWatch != nil {
		t.cancelShutdownWatch()
	}
	for target := range t.referents {
		target.staged.Store(nil)
	}
	for _, call := range t.calls {
		call.Replaces = nil // or each generation would keep all before it
	}
}

// retire waits for the work on old values, and stops them.
func (t *redeployment) retire(old []*deployed, mode lease.Mode) {
	if len(old) == 0 {
		return
	}
	var (
		gates []*lease.Gate
		limit time.Duration
	)
	for _, d := range old {
		gates = append(gates, d.Gate)
		limit = max(limit, t.drainTimeout(d))
	}
	lease.Drain(t.swap.Context(), gates, mode, limit)
	errs := []error{t.record.StopErr}
	for _, d := range old {
		if d.Gate.Busy() && t.swap.Context().Err() == nil {
			errs = append(errs, fmt.Errorf("%s: it is stopped while work still uses it; the limit of %s is set by config.drainTimeout", d.ID, limit))
		}
	}
	errs = append(errs, t.swap.Stop(callsOf(old), limit))
	t.record.StopErr = errors.Join(errs...)
}

func (t *redeployment) drainTimeout(d *deployed) time.Duration {
	if r := t.to.byName[d.Registry]; r != nil {
		return r.drainTimeout
	}
	return t.from.byName[d.Registry].drainTimeout
}

func callsOf(all []*deployed) []*fxgraph.Call {
	calls := make([]*fxgraph.Call, len(all))
	for i, d := range all {
		calls[i] = d.call
	}
	return calls
}
