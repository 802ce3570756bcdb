package fxclient

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"
)

// ErrAllOpen is the error when every instance's breaker is open.
var ErrAllOpen = errors.New("the breaker of every instance is open")

// tier is the nodes of one priority.
type tier struct {
	nodes   []*node
	weights []uint64
	// With weights that differ, the nodes divide a circle among them, and each turn moves on by stride.
	// ends holds where each node's part ends. Otherwise it is nil.
	ends   []uint64
	stride uint64
}

func (t tier) with(n *node, weight uint16) tier {
	t.nodes = append(t.nodes, n)
	t.weights = append(t.weights, max(100*uint64(weight), 1)) // RFC 2782 gives a weight of 0 a very small share
	return t
}

func (t tier) sealed() tier {
	if slices.Min(t.weights) == slices.Max(t.weights) {
		return t
	}
	var unit, total uint64
	for _, weight := range t.weights {
		unit = gcd(unit, weight)
	}
	for _, weight := range t.weights {
		total += weight / unit
		t.ends = append(t.ends, total)
	}
	// The golden section spreads the turns most evenly, and with no common divisor they reach every point.
	t.stride = uint64(float64(total) / math.Phi)
	for gcd(t.stride, total) != 1 {
		t.stride++
	}
	return t
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// next returns the index of the node whose turn it is.
func (t *tier) next(rotation *atomic.Uint32) int {
	if len(t.nodes) == 1 {
		return 0
	}
	turn := rotation.Add(1) - 1
	if t.ends == nil {
		return int(turn) % len(t.nodes)
	}
	i, _ := slices.BinarySearch(t.ends, uint64(turn)*t.stride%t.ends[len(t.ends)-1]+1)
	return i
}

// leastLoaded returns the index of the suitable node with the fewest requests for its weight, or else first.
func (t *tier) leastLoaded(first int, suits func(*node) bool) int {
	load := func(i int) float64 { return float64(t.nodes[i].inFlight.Load()) / float64(t.weights[i]) }
	best := first
	for step := 1; step < len(t.nodes); step++ {
		other := (first + step) % len(t.nodes)
		if suits(t.nodes[other]) && (load(other) < load(best) || !suits(t.nodes[best])) {
			best = other
		}
	}
	return best
}

// choice is a node, and its breaker's consent to one attempt. The permit must be told the outcome.
type choice struct {
	*node
	permit permit
}

// pick chooses where an attempt goes. In turn it settles for less: a node that has been
// tried, a node that has asked to be left alone, and a node that this request could not reach.
func (t *Transport) pick(ctx context.Context, tried []attempt) (choice, error) {
	known, err := t.current(ctx)
	if err != nil {
		return choice{}, err
	}
	if err := ctx.Err(); err != nil { // which must not count against an instance
		return choice{}, fmt.Errorf("%s: %w", t.config.ServiceName, err)
	}
	rotation, maxWait := &t.turn, time.Duration(math.MaxInt64)
	if len(tried) > 0 { // a retry leaves the rotation as it is
		rotation, maxWait = &t.retryTurn, maxWaitOf(ctx)
	}
	untried := func(n *node) bool { return !slices.ContainsFunc(tried, func(a attempt) bool { return a.node == n }) }
	reached := func(n *node) bool {
		return !slices.ContainsFunc(tried, func(a attempt) bool { return a.node == n && a.unsent })
	}
	for _, suits := range [...]func(*node) bool{
		func(n *node) bool { return n.retryAfter.left() == 0 && untried(n) && n.unreachable.left() == 0 },
		func(n *node) bool { return n.retryAfter.left() == 0 && untried(n) },
		func(n *node) bool { return n.retryAfter.left() == 0 && reached(n) },
		func(n *node) bool { return n.retryAfter.left() <= maxWait && reached(n) },
		func(n *node) bool { return n.retryAfter.left() == 0 },
		func(n *node) bool { return n.retryAfter.left() <= maxWait },
	} {
		for i := range known.tiers {
			if found, ok := t.pickIn(&known.tiers[i], rotation, suits); ok {
				return found, nil
			}
		}
	}
	return choice{}, fmt.Errorf("%s: %w", t.config.ServiceName, ErrAllOpen)
}

func (t *Transport) pickIn(tier *tier, rotation *atomic.Uint32, suits func(*node) bool) (_ choice, ok bool) {
	// A node that is passed over uses up its turn, or its neighbour would get that too. Since other
	// requests take turns meanwhile, the second round goes through all nodes without the rotation.
	size, index := len(tier.nodes), 0
	turns := size
	if tier.ends != nil { // a heavy node has most of them
		turns = max(size, 64)
	}
	for step := range turns + size {
		switch {
		case step >= turns:
			index = (index + 1) % size
		case t.leastLoaded:
			index = tier.leastLoaded(tier.next(rotation), func(n *node) bool { return suits(n) && n.breaker.mayAllow() })
		default:
			index = tier.next(rotation)
		}
		n := tier.nodes[index]
		if !suits(n) {
			continue
		}
		if permit, allowed := n.breaker.allow(); allowed {
			return choice{n, permit}, true
		}
	}
	return choice{}, false
}
