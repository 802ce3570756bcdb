package service

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// link gives the units their edges, and returns them with their gates in an order
// in which every edge points backwards.
func link(units []*unit, dot string) ([]*unit, error) {
	w, err := parseDot(dot)
	if err != nil {
		return nil, err
	}
	w.linkNeeds(units)
	if err := linkAfter(units); err != nil {
		return nil, err
	}
	order, err := sortUnits(units, w.ranks(units))
	if err != nil {
		return nil, err
	}
	linkHooks(order)
	return linkPhases(order), nil
}

// linkNeeds follows each service's inputs through plain constructors to other services.
func (w *wiring) linkNeeds(units []*unit) {
	for _, u := range units {
		for _, c := range w.providers[u.anchor] {
			c.units, c.sure = append(c.units, u), len(w.providers[u.anchor]) == 1
		}
	}
	linked := make([]*unit, len(units)) // by id: who has last linked to it
	for _, u := range units {
		for todo := slices.Clone(w.providers[u.anchor]); len(todo) > 0; {
			c := todo[len(todo)-1]
			todo = todo[:len(todo)-1]
			for _, input := range c.inputs {
				for _, provider := range w.providers[input] {
					if provider.mark != u {
						if provider.mark = u; !u.needAll(provider, linked) {
							todo = append(todo, provider)
						}
					}
				}
			}
		}
	}
}

// needAll links u to the services that c made, and reports whether they stand for all that c needs.
func (u *unit) needAll(c *constructor, linked []*unit) (covered bool) {
	for _, dep := range c.units {
		// What was constructed later cannot be a dependency: an ambiguous key has faked it.
		if dep.id < u.id {
			if covered = c.sure; linked[dep.id] != u {
				linked[dep.id], u.edges = u, append(u.edges, edge{dep, needs})
			}
		}
	}
	return covered
}

// missing starts from the constructors that take the supervisor, which are those of services.
func (w *wiring) missing() []string {
	var (
		lines []string
		seen  = map[*constructor]bool{}
		visit func(c *constructor)
	)
	visit = func(c *constructor) {
		if seen[c] {
			return
		}
		seen[c] = true
		for _, key := range c.required {
			if len(w.providers[key]) == 0 {
				lines = append(lines, fmt.Sprintf("%q.%s needs %s, which nothing provides", c.pkg, c.name, key))
			}
			for _, provider := range w.providers[key] {
				visit(provider)
			}
		}
	}
	for _, c := range w.all {
		if slices.Contains(c.inputs, supervisorKey()) {
			visit(c)
		}
	}
	return lines
}

func linkAfter(units []*unit) error {
	byName := map[string][]*unit{}
	for _, u := range units {
		if !u.hook {
			byName[u.name] = append(byName[u.name], u)
		}
	}
	var errs []error
	for _, u := range units {
		for _, name := range u.after {
			deps := byName[strings.TrimLeft(name, "*")]
			if len(deps) == 0 {
				known := slices.Sorted(maps.Keys(byName))
				errs = append(errs, fmt.Errorf("%s is to start after %q, but no service has that name; known: %s", u.label, name, listed(known)))
			}
			for _, dep := range deps {
				if e := (edge{dep, needs}); dep != u && !slices.Contains(u.edges, e) {
					u.edges = append(u.edges, e)
				}
			}
		}
	}
	return errors.Join(errs...)
}

func listed(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// ranks is construction order, except that a service which waits for the servers,
// and which no constructor takes, comes after them. Were it to stay before a hook
// that was constructed before a server, it would hold that server back.
func (w *wiring) ranks(units []*unit) []int {
	ranks, lastServer := make([]int, len(units)), 0
	for _, u := range units {
		if u.phase == PhaseServe {
			lastServer = u.id
		}
	}
	for _, u := range units {
		ranks[u.id] = 2 * u.id
		if u.phase > PhaseServe && u.id < lastServer && !slices.ContainsFunc(w.providers[u.anchor], w.isTaken) {
			ranks[u.id] = 2*lastServer + 1
		}
	}
	return ranks
}

func (w *wiring) isTaken(c *constructor) bool {
	return slices.ContainsFunc(c.outputs, func(key string) bool { return w.consumed[key] })
}

// sortUnits keeps to the ranks as far as the edges allow.
func sortUnits(units []*unit, ranks []int) ([]*unit, error) {
	waits, dependants := make([]int, len(units)), make([][]*unit, len(units))
	free := &byRank{ranks: ranks}
	for _, u := range units {
		if waits[u.id] = len(u.edges); len(u.edges) == 0 {
			heap.Push(free, u)
		}
		for _, e := range u.edges {
			dependants[e.to.id] = append(dependants[e.to.id], u)
		}
	}
	order := make([]*unit, 0, len(units))
	for free.Len() > 0 {
		u := heap.Pop(free).(*unit)
		order = append(order, u)
		for _, d := range dependants[u.id] {
			if waits[d.id]--; waits[d.id] == 0 {
				heap.Push(free, d)
			}
		}
	}
	if len(order) == len(units) {
		return order, nil
	}
	// Every unit that is left waits for another that is left, so a walk must come round.
	var walk []string
	u := units[slices.IndexFunc(waits, func(n int) bool { return n > 0 })]
	for !slices.Contains(walk, u.label) {
		walk = append(walk, u.label)
		u = u.edges[slices.IndexFunc(u.edges, func(e edge) bool { return waits[e.to.id] > 0 })].to
	}
	walk = append(walk[slices.Index(walk, u.label):], u.label)
	return nil, fmt.Errorf("services wait for each other: %s; remove an After", strings.Join(walk, " -> "))
}

type byRank struct {
	units []*unit
	ranks []int
}

func (h *byRank) Len() int      { return len(h.units) }
func (h *byRank) Swap(i, j int) { h.units[i], h.units[j] = h.units[j], h.units[i] }
func (h *byRank) Push(u any)    { h.units = append(h.units, u.(*unit)) }

func (h *byRank) Less(i, j int) bool {
	a, b := h.units[i].id, h.units[j].id
	return cmp.Or(cmp.Compare(h.ranks[a], h.ranks[b]), cmp.Compare(a, b)) < 0
}

func (h *byRank) Pop() any {
	last := h.units[len(h.units)-1]
	h.units = h.units[:len(h.units)-1]
	return last
}

// linkHooks makes a barrier of every unit whose place in the graph is unknown.
func linkHooks(order []*unit) {
	var barrier *unit
	since := 0
	for i, u := range order {
		if barrier != nil && (u.phase > PhaseFirst || u.anchor == "") {
			u.follow(barrier, follows)
		}
		if u.anchor == "" {
			for _, earlier := range order[since:i] {
				u.follow(earlier, follows)
			}
			barrier, since = u, i+1
		}
	}
}

func (u *unit) follow(earlier *unit, kind edgeKind) { u.edges = append(u.edges, edge{earlier, kind}) }

// linkPhases puts a gate before each phase but the first. It first moves units
// between phases until no edge points at a later one, so no gate can close a cycle.
func linkPhases(order []*unit) []*unit {
	phase := map[*unit]Phase{}
	for _, u := range order { // what needs a late service starts late
		phase[u] = u.phase
		for _, e := range u.edges {
			if phase[e.to] > PhaseMain {
				phase[u] = max(phase[u], phase[e.to])
			}
		}
	}
	for _, u := range slices.Backward(order) { // what an early service needs starts early
		for _, e := range u.edges {
			phase[e.to] = min(phase[e.to], phase[u])
		}
	}
	order = slices.Clone(order)
	slices.SortStableFunc(order, func(a, b *unit) int { return cmp.Compare(phase[a], phase[b]) })

	var (
		out   []*unit
		gate  *unit
		first int // of the current phase
	)
	for i, u := range order {
		if phase[u] != phase[order[first]] {
			gate = &unit{gate: true}
			for _, earlier := range order[first:i] {
				gate.follow(earlier, phaseEdge(earlier, phase[u]))
			}
			if first > 0 { // through the previous gate, even if all in between are non-critical
				gate.follow(out[len(out)-(i-first)-1], follows)
			}
			out, first = append(out, gate), i
		}
		if gate != nil {
			u.follow(gate, follows)
		}
		if u.phase > PhaseMain { // it still waits for those that were moved up beside it
			for _, earlier := range order[first:i] {
				if earlier.phase < u.phase {
					u.follow(earlier, phaseEdge(earlier, u.phase))
				}
			}
		}
		out = append(out, u)
	}
	return out
}

func phaseEdge(to *unit, from Phase) edgeKind {
	if to.nonCritical && from > PhaseMain {
		return outlives
	}
	return follows
}
