package service

import (
	"errors"
	"fmt"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// add takes a unit from a late call. Supervisor.mu is held.
func (w *swap) add(u *unit) {
	u.staged = true
	u.stagedFlag = w.staged
	u.label = u.name
	w.incoming = append(w.incoming, u)
}

// label finds each new unit's predecessor and gives it the same label. A unit without a predecessor gets an unused label.
func (w *swap) label() {
	type place struct {
		call *fxgraph.Call
		name string
	}
	earlier := map[place][]*unit{}
	for _, u := range w.leaving {
		earlier[place{u.addedBy, u.name}] = append(earlier[place{u.addedBy, u.name}], u)
	}
	var unlabelled []*unit
	taken := map[string]bool{}
	for _, u := range w.incoming {
		if at := (place{u.addedBy.Replaces, u.name}); len(earlier[at]) > 0 {
			u.predecessor, earlier[at] = earlier[at][0], earlier[at][1:]
			u.label = u.predecessor.label
			taken[u.label] = true
		} else if u.kind != kindSubscription {
			unlabelled = append(unlabelled, u)
		}
	}
	if len(unlabelled) == 0 {
		return
	}
	for _, u := range w.s.units {
		taken[u.label] = taken[u.label] || !u.leaving
	}
	for _, u := range unlabelled {
		for n := 2; taken[u.label]; n++ {
			u.label = fmt.Sprintf("%s#%d", u.name, n)
		}
		taken[u.label] = true
	}
}

func (w *swap) unitsOf(calls []*fxgraph.Call) (units []*unit) {
	w.s.mu.Lock()
	defer w.s.mu.Unlock()
	for _, call := range calls {
		units = append(units, w.s.byCall[call]...)
	}
	return units
}

func (w *swap) Plan(leaving []*fxgraph.Call, relink func()) (err error) {
	w.leaving = w.unitsOf(leaving)
	w.onLoop(func() {
		if w.r.stopping {
			err = errStopping
			return
		}
		w.insert()
		w.findHandover()
		relink()
		err = errors.Join(w.checkOriginals(), w.s.replan())
		if err != nil {
			return
		}
		w.r.link(w.s.plan.units)
		for _, u := range w.incoming {
			n := w.r.byUnit[u]
			n.held = true
			if old := u.predecessor; old != nil && old.isBeingRebuilt() {
				n.backoff.restarts = w.r.byUnit[old].backoff.restarts
			}
		}
	})
	return err
}

// insert puts the new units where a start would have constructed them: behind the units that they replace.
func (w *swap) insert() {
	s := w.s
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, u := range w.leaving {
		u.leaving = true
	}
	w.label()
	behind := map[*unit][]*unit{}
	for _, u := range w.incoming {
		place := s.insertionPoint
		if earlier := s.byCall[u.addedBy.Replaces]; u.addedBy.Replaces != nil && len(earlier) > 0 {
			place = earlier[len(earlier)-1]
		}
		behind[place] = append(behind[place], u)
	}
	units := make([]*unit, 0, len(s.units)+len(w.incoming))
	for _, u := range s.units {
		units = append(append(units, u), behind[u]...)
	}
	s.units = units
}

// findHandover reads the units without the lock. It is called on the loop, and by now only the loop changes them.
func (w *swap) findHandover() {
	for _, u := range w.s.units {
		if u.Broker != nil {
			w.handover = u.Broker.Handover(subscriptionsOf(w.leaving), subscriptionsOf(w.incoming))
		}
	}
}

func subscriptionsOf(units []*unit) (all []supervision.Owned) {
	seen := map[string]int{}
	for _, u := range units {
		for _, subscription := range u.subscriptions {
			seen[u.label]++
			all = append(all, supervision.Owned{Owner: fmt.Sprint(u.label, " ", seen[u.label]), Handle: subscription.Handle})
		}
	}
	return all
}

func (w *swap) checkOriginals() error {
	for _, u := range w.incoming {
		if u.original != nil && u.original.leaving {
			return fmt.Errorf("the constructor of %s has returned the value of %s, which is to be stopped; have it make a new one", u.label, u.original.label)
		}
	}
	return nil
}
