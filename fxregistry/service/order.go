package service

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// planner turns units into a graph without cycles. It takes the constraints rank by rank, highest first,
// and lets each rank decide only what the higher ones have left open:
//
//  1. Firm constraints are all kept: what functions take, and After.
//  2. Late phases. Each unit is put into the latest phase of all that it must wait for.
//  3. Positions. The units of each late phase, and all the others together, are put in a row
//     that is as near to construction order as rank 1 allows. Hooks are barriers in that row.
//  4. Early phases. What an early unit waits for by now is made as early as it is.
//  5. Publishers stop before subscribers, wherever that closes no cycle.
//
// Take a server, then an unrelated hook, then migrations. Position says server, hook, migrations, and the
// server's phase says migrations, server. Rank 2 puts the server behind both, and rank 3 keeps the
// hook before the migrations. If the hook's function takes the server, rank 1 carries the hook along.
type planner struct {
	// units is in construction order, and junctions are appended. A unit's id is its index.
	units []*unit
	// order has each unit after the units that hold back its start. It lacks what addBrokers adds.
	order     []*unit
	causes    []causes // by id, for the warnings
	warnings  []string
	explained map[*unit]bool
}

func plan(units []*unit, graph *fxgraph.Graph) (*planner, error) {
	p := &planner{units: slices.Clone(units), explained: map[*unit]bool{}}
	for i, u := range units {
		u.id = i
		u.stage = PhaseMain
		u.constraints = nil
		u.waitFor(u.original, byParameter)
	}
	if err := errors.Join(p.findOrigins(graph), p.addAfters(graph)); err != nil {
		return nil, err
	}
	p.addDependencies()
	if err := p.sort(func(a, b *unit) int { return cmp.Compare(a.id, b.id) }); err != nil {
		return nil, err
	}
	p.causes = make([]causes, len(p.units))
	p.assignLatePhases()
	p.sortByPosition()
	p.addBarriers()
	p.assignEarlyPhases()
	p.addGates()
	p.addBrokers()
	return p, nil
}

func (p *planner) newJunction(k kind) *unit {
	j := &unit{kind: k, id: len(p.units)}
	p.units = append(p.units, j)
	return j
}

// join returns one unit that stands for all the given units, or nil if there are none.
func (p *planner) join(units []*unit, why reason) *unit {
	switch len(units) {
	case 0:
		return nil
	case 1:
		return units[0]
	}
	j := p.newJunction(kindJunction)
	for _, u := range units {
		j.waitFor(u, why)
	}
	return j
}

// sortByPosition puts each late phase in construction order. A service that waits for something
// constructed later falls back behind it. A hook stays, and what it waits for is brought forward.
func (p *planner) sortByPosition() {
	wantedBy := slices.Repeat([]int{math.MaxInt}, len(p.units)) // the earliest barrier that waits for each unit
	for _, u := range slices.Backward(p.order) {
		if u.barrier() {
			wantedBy[u.id] = min(wantedBy[u.id], u.id)
		}
		for _, c := range u.constraints {
			wantedBy[c.first.id] = min(wantedBy[c.first.id], wantedBy[u.id])
		}
	}
	position := func(u *unit) int {
		if !u.isDeclared() {
			return -1
		}
		return min(u.id, wantedBy[u.id])
	}
	_ = p.sort(func(a, b *unit) int { // the first sort has found any cycle
		return cmp.Or(cmp.Compare(a.stage, b.stage), cmp.Compare(position(a), position(b)), cmp.Compare(a.id, b.id))
	})
	p.explainPositions()
}

// addBarriers has each barrier wait for the units before it, and hold back the units after it, except for PhaseFirst.
func (p *planner) addBarriers() {
	var (
		barrier *unit
		since   []*unit
	)
	for _, u := range p.order {
		if !u.isDeclared() {
			continue
		}
		if u.phase > PhaseFirst || u.barrier() {
			u.waitFor(barrier, byPosition)
		}
		if !u.barrier() {
			since = append(since, u)
			continue
		}
		for _, earlier := range since {
			u.waitFor(earlier, byPosition)
		}
		barrier, since = u, nil
	}
}
