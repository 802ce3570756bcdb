package fxregistry

import (
	"context"
	"time"

	"github.com/fxkit/fxkit/fxconf"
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
//	start    start store' and orders' beside the old ones. The listener is exclusive (overlap = false), so it is drained and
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

	toBuild   []*entry
	calls     []*fxgraph.Call // of the built entries' constructors
	leaving   []*deployed
	referents map[*refTarget]*referent
	swap      supervision.Swap // nil if no entry changes
	started   bool
	// cancelShutdownWatch stops watching for a shutdown that would find old values paused. It is nil until start sets up the watch.
	cancelShutdownWatch func() bool
	// paused are the old values that were up, and have been stopped ahead of their successors.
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
	isReload := c.Purpose == nil
	if !d.redeploysEnabled.Load() || isReload && !t.from.isTouched(c) {
		return d.followOnly(c)
	}
	t.record.Began = time.Now()
	t.record.ByReload = isReload
	change := reload.Change{Abort: t.abort}
	if err := t.prepare(ctx); err != nil {
		return change, err
	}
	c.Deployed = t.generation()
	change.Commit = t.commit
	if t.swap != nil {
		change.Start = t.start
		change.Seal = t.swap.Seal
		change.Finish = t.finish
	}
	return change, nil
}

func (t *redeployment) prepare(ctx context.Context) (err error) {
	t.to, err = t.from.next(t.candidate)
	if err != nil {
		return err
	}
	d := t.decide()
	t.recordDecision(d)
	errs := append(d.errs, t.checkDirectUsers(t.to))
	errs = append(errs, t.bind(d))
	if err := wiring.Join(errs...); err != nil {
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

// recordDecision passes the values that are kept to the new plan, and records what is added, rebuilt and removed.
func (t *redeployment) recordDecision(d *decision) {
	staying, succeeded := make(map[*deployed]bool, t.to.size()), map[*deployed]bool{}
	t.to.each(func(e *entry) {
		old := t.predecessor(e)
		switch why := d.why[e]; {
		case e.component == nil:
		case why == "":
			e.running = old
			staying[old] = true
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
	t.toBuild = d.building
	if len(t.toBuild)+len(t.leaving) > 0 {
		t.lastGeneration++
		t.record.Generation = t.lastGeneration
	}
}

// bind binds the sections of the entries that are to be built. The bindings of the kept entries join the transaction.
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
