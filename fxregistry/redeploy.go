package fxregistry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type candidate = reload.Candidate[fxconf.Value]

// The purposes of a transaction that is no reload.
type (
	// rebuilding brings back an entry that has failed.
	rebuilding struct {
		failed *deployed
		last   bool // no other attempt will follow
	}
	// restoring brings back what a reload has stopped before it was undone.
	restoring struct{ stopped []*deployed }
)

// redeployment is the registries' part in one transaction. Take a changed store, which orders and a listener depend on:
//
//	prepare  plan, decide what to build, and construct store', orders' and listener'. The servers then make their tables.
//	start    start store' and orders' beside the old ones. The listener has overlap = false, so it is drained and
//	         stopped now, and listener' is started after that.
//	commit   the plan, the bus, the Refs and the tables change over.
//	finish   wait for the work that still uses orders and store, and stop them.
//
// A failure before the commit stops the new values. If the listener had been stopped, another transaction builds it again.
type redeployment struct {
	*deployer
	candidate *candidate
	from, to  *plan
	// forced holds why entries are rebuilt whatever the configuration says.
	forced map[*deployed]string
	record wiring.Redeployment

	built     []*entry
	calls     []*fxgraph.Call // of their constructors
	leaving   []*deployed
	referents map[*refTarget]*referent
	swap      supervision.Swap // nil if no entry changes
	started   bool
	unhook    func() bool // nil until the gap
	// paused are those that were up, and have been stopped ahead of their successors.
	paused []*deployed
}

func (d *deployer) prepare(ctx context.Context, c *candidate) (reload.Change, error) {
	t := &redeployment{deployer: d, candidate: c, from: d.current.Load(), forced: map[*deployed]string{}}
	switch purpose := c.Purpose.(type) {
	case rebuilding:
		t.forced[purpose.failed] = "it failed"
	case restoring:
		for _, stopped := range purpose.stopped {
			t.forced[stopped] = "it was stopped for a redeployment that has been undone"
		}
	}
	if !d.armed.Load() || c.Purpose == nil && !t.from.isTouched(c) {
		return d.followOnly(c)
	}
	t.record.Began, t.record.ByReload = time.Now(), c.Purpose == nil
	change := reload.Change{Abort: t.abort}
	if err := t.prepare(ctx); err != nil {
		return change, err
	}
	c.Deployed = t.generation()
	change.Commit = t.commit
	if t.swap != nil {
		change.Start, change.Seal, change.Finish = t.start, t.swap.Seal, t.finish
	}
	return change, nil
}

func (t *redeployment) prepare(ctx context.Context) (err error) {
	t.to, err = t.from.next(t.candidate)
	if err != nil {
		return err
	}
	d := t.decide()
	t.describe(d)
	if err := wiring.Join(append(d.errs, t.checkHolders(t.to), t.bind(d))...); err != nil {
		return err
	}
	t.to.makeCatalog(t.from.catalog)
	if len(d.building)+len(t.leaving) > 0 {
		t.swap, err = t.swapper.Begin(ctx)
	}
	if err != nil {
		return err
	}
	for _, e := range d.building {
		if err := t.build(ctx, e, d.sources[e]); err != nil {
			return err
		}
	}
	t.referents, err = t.nextReferents()
	if err != nil || t.swap == nil {
		return err
	}
	return t.swap.Plan(callsOf(t.leaving), func() { t.relink(t.from, t.to) })
}

// describe hands on the values that are kept, and notes what is to change.
func (t *redeployment) describe(d *decision) {
	staying, succeeded := make(map[*deployed]bool, t.to.size()), map[*deployed]bool{}
	t.to.each(func(e *entry) {
		old := t.predecessor(e)
		switch why := d.why[e]; {
		case e.component == nil:
		case why == "":
			e.running, staying[old] = old, true
			if old.Deployment != nil {
				e.listing = old.Listing
			}
		case old == nil:
			t.record.Added = append(t.record.Added, wiring.Redeployed{ID: e.id})
		default:
			succeeded[old] = true
			t.record.Rebuilt = append(t.record.Rebuilt, wiring.Redeployed{ID: e.id, Why: why})
		}
	})
	t.from.each(func(e *entry) {
		if e.running == nil || staying[e.running] || e.running.standIn {
			return
		}
		t.leaving = append(t.leaving, e.running)
		if !succeeded[e.running] {
			t.record.Removed = append(t.record.Removed, wiring.Redeployed{ID: e.id})
		}
	})
	t.built = d.building
	if len(t.built)+len(t.leaving) > 0 {
		t.number++
		t.record.Generation = t.number
	}
}

// bind reads the sections of the new entries, and asks those that are kept about theirs.
func (t *redeployment) bind(d *decision) error {
	var errs []error
	t.to.each(func(e *entry) {
		if d.why[e] != "" {
			e.scope = t.conf.Reloads().NewScope(t.candidate.Root)
			errs = append(errs, e.bind(e.scope.Config()), t.checkOffers(e))
		} else if e.running != nil && e.running.scope != nil {
			errs = append(errs, e.running.scope.Keep(t.candidate))
		}
	})
	return wiring.Join(errs...)
}

func (t *redeployment) generation() *wiring.Generation {
	directory := make(wiring.Directory, t.to.size())
	t.to.each(func(e *entry) {
		if e.running != nil && e.running.Deployment != nil {
			directory[e.listing] = e.running.Deployment
		}
	})
	return &wiring.Generation{Catalog: t.to.catalog, Directory: directory}
}

func (t *redeployment) start(ctx context.Context) error {
	t.started = true
	for target, next := range t.referents {
		target.staged.Store(next)
	}
	tolerance := t.tolerance()
	first, held := t.exclusive()
	if len(held) > 0 { // all that can fail without a gap does so first
		if err := t.swap.Start(ctx, held, tolerance); err != nil {
			return err
		}
	}
	for _, old := range first {
		if old.isUp() {
			t.paused = append(t.paused, old)
		}
		old.Gate.Set(lease.Paused)
		old.Gate.Dismiss() // a socket would otherwise keep the gap open
	}
	// The servers wait for the requests that wait at these gates, and only then are the new values stopped.
	t.unhook = context.AfterFunc(t.swap.Context(), func() {
		for _, old := range first {
			old.Gate.Set(lease.Down)
		}
	})
	t.retire(first, lease.Paused)
	return t.swap.Start(ctx, nil, tolerance)
}

func (t *redeployment) tolerance() (tolerance supervision.Tolerance) {
	switch purpose := t.candidate.Purpose.(type) {
	case restoring:
		tolerance.All = true
	case rebuilding:
		tolerance.NonCritical = true
		for _, e := range t.built {
			// At the last attempt its dependants come back without it, as they would at a start.
			if t.predecessor(e) == purpose.failed && !purpose.last {
				tolerance.Except = e.running.call
			}
		}
	}
	return tolerance
}

// exclusive returns the old values that must stop before the new ones start, and the calls of those that wait for that.
func (t *redeployment) exclusive() (first []*deployed, held []*fxgraph.Call) {
	if len(t.built) == 0 {
		return nil, nil
	}
	for _, old := range t.leaving {
		if old.exclusive || !old.isUp() {
			first = append(first, old)
		}
	}
	for _, e := range t.built {
		if old := t.predecessor(e); old != nil && e.running.exclusive {
			first = append(first, old)
		}
	}
	first = t.from.withDependants(first)
	for _, e := range t.built {
		if len(first) > 0 && e.running.exclusive || slices.Contains(first, t.predecessor(e)) {
			held = append(held, e.running.call)
		}
	}
	return first, held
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
	t.record.StopErr = errors.Join(append(errs, t.swap.Stop(callsOf(old), limit))...)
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

func (t *redeployment) commit() {
	t.current.Store(t.to)
	for _, e := range t.built {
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

func (t *redeployment) end(kept *plan) {
	t.swap.End(func() { t.relink(kept) })
	if t.unhook != nil {
		t.unhook()
	}
	for target := range t.referents {
		target.staged.Store(nil)
	}
	for _, call := range t.calls {
		call.Replaces = nil // or each generation would keep all before it
	}
}

func (t *redeployment) abort(cause error) reload.Undone {
	if t.swap != nil {
		t.record.StopErr = errors.Join(t.record.StopErr, t.swap.Stop(t.calls, defaultDrainTimeout))
		t.end(t.from)
	}
	for _, e := range t.built {
		if e.scope != nil {
			e.scope.Close()
		}
	}
	if t.record.Generation == 0 {
		return reload.Undone{}
	}
	t.record.Err = cause
	t.report()
	undone := reload.Undone{Err: fmt.Errorf("the redeployment (%s) is undone: %w", summary(t.record), cause), Transient: t.started, Costly: len(t.paused) > 0}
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

// report leaves the line for one that is undone to whoever gets the error.
func (t *redeployment) report() {
	r := &t.record
	r.Took = time.Since(r.Began)
	// Now, while the configuration still knows the secrets of both versions.
	r.Err, r.StopErr = errtree.Reword(r.Err, t.conf.Scrub), errtree.Reword(r.StopErr, t.conf.Scrub)
	attrs := []any{"generation", r.Generation}
	for _, part := range partsOf(*r) {
		attrs = append(attrs, part.name, part.list)
	}
	attrs = append(attrs, "took", r.Took.Round(time.Millisecond))
	switch {
	case r.Err == nil && r.StopErr == nil:
		t.log.Info("redeployed", attrs...)
	case r.Err == nil:
		t.log.Error("redeployed, but not all that was replaced has stopped cleanly", append(attrs, "error", r.StopErr)...)
	case r.StopErr != nil:
		t.log.Error("not all of a redeployment that is undone has stopped cleanly", slog.Int("generation", r.Generation), slog.Any("error", r.StopErr))
	}
	t.from.catalog.History.Add(*r)
}

type part struct{ name, list string }

func partsOf(r wiring.Redeployment) (parts []part) {
	const most = 20
	for i, entries := range [][]wiring.Redeployed{r.Added, r.Removed, r.Rebuilt} {
		var names []string
		for _, e := range entries[:min(len(entries), most)] {
			names = append(names, e.String())
		}
		if len(entries) > most {
			names = append(names, fmt.Sprintf("and %d more", len(entries)-most))
		}
		if len(names) > 0 {
			parts = append(parts, part{[]string{"added", "removed", "rebuilt"}[i], strings.Join(names, ", ")})
		}
	}
	return parts
}

func summary(r wiring.Redeployment) string {
	var words []string
	for _, p := range partsOf(r) {
		words = append(words, p.name+": "+p.list)
	}
	return strings.Join(words, "; ")
}
