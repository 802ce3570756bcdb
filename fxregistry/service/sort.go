package service

import (
	"container/heap"
	"slices"
)

// sort sets p.order to a topological order, by Kahn's algorithm. Of the units that wait for nothing more, it takes the least.
func (p *planner) sort(compare func(a, b *unit) int) error {
	waits, dependants := make([]int, len(p.units)), make([][]*unit, len(p.units))
	// Most units wait for nothing, and are nearly in order already. Only the others go through the heap.
	var first []*unit
	freed := &queue{compare: compare}
	for _, u := range p.units {
		waits[u.id] = len(u.constraints)
		if waits[u.id] == 0 {
			first = append(first, u)
		}
		for _, c := range u.constraints {
			dependants[c.first.id] = append(dependants[c.first.id], u)
		}
	}
	p.order = make([]*unit, 0, len(p.units))
	slices.SortFunc(first, compare)
	for len(first)+freed.Len() > 0 {
		var u *unit
		leastIsFreed := len(first) == 0 || freed.Len() > 0 && compare(freed.units[0], first[0]) < 0
		if leastIsFreed {
			u = heap.Pop(freed).(*unit)
		} else {
			u, first = first[0], first[1:]
		}
		p.order = append(p.order, u)
		for _, d := range dependants[u.id] {
			waits[d.id]--
			if waits[d.id] == 0 {
				heap.Push(freed, d)
			}
		}
	}
	if len(p.order) < len(p.units) {
		return cycleError(p.findCycle(waits))
	}
	return nil
}

// findCycle walks among the units that sort has left. Each waits for another of them, so the walk comes round.
func (p *planner) findCycle(waits []int) []constraint {
	next := func(u *unit) constraint {
		return u.constraints[slices.IndexFunc(u.constraints, func(c constraint) bool { return waits[c.first.id] > 0 })]
	}
	var walk []constraint
	place := map[*unit]int{}
	u := p.units[slices.IndexFunc(waits, func(n int) bool { return n > 0 })]
	for {
		if at, again := place[u]; again {
			return walk[at:]
		}
		place[u] = len(walk)
		c := next(u)
		for c.first.kind == kindJunction {
			c.first = next(c.first).first
		}
		walk = append(walk, c)
		u = c.first
	}
}

type queue struct {
	units   []*unit
	compare func(a, b *unit) int
}

func (q *queue) Len() int           { return len(q.units) }
func (q *queue) Less(i, j int) bool { return q.compare(q.units[i], q.units[j]) < 0 }
func (q *queue) Swap(i, j int)      { q.units[i], q.units[j] = q.units[j], q.units[i] }
func (q *queue) Push(u any)         { q.units = append(q.units, u.(*unit)) }

func (q *queue) Pop() any {
	last := q.units[len(q.units)-1]
	q.units = q.units[:len(q.units)-1]
	return last
}
