package fxclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/fxkit/fxkit/fxsd"
)

// ErrAllOpen is the error when every instance's breaker is open.
var ErrAllOpen = errors.New("the breaker of every instance is open")

// node is an instance with what this client has learned of it. It lasts while its location does.
type node struct {
	location
	inFlight atomic.Int64
	breaker  *gobreaker.TwoStepCircuitBreaker[struct{}] // may be nil
}

type location struct{ scheme, address, root string }

// nodes is for one answer of discovery.
type nodes struct {
	from []fxsd.Instance
	all  []*node
}

func (t *Transport) current(ctx context.Context) ([]*node, error) {
	known := t.nodes.Load()
	if t.config.ServiceLocation != nil {
		return known.all, nil
	}
	instances, err := t.discovery.Resolve(ctx, t.config.ServiceName)
	if err != nil {
		return nil, err
	}
	if len(known.from) == 0 || &known.from[0] != &instances[0] {
		known = t.adopt(instances)
	}
	if len(known.all) == 0 {
		return nil, fmt.Errorf("%s: %w with the tags %v", t.config.ServiceName, fxsd.ErrNoInstances, t.config.ServiceTags)
	}
	return known.all, nil
}

func (t *Transport) adopt(instances []fxsd.Instance) *nodes {
	t.adopting.Lock()
	defer t.adopting.Unlock()
	next, known := &nodes{from: instances}, map[location]*node{}
	for _, n := range t.nodes.Load().all {
		known[n.location] = n
	}
	for _, i := range instances {
		if slices.ContainsFunc(t.config.ServiceTags, func(tag string) bool { return !slices.Contains(i.Tags, tag) }) {
			continue
		}
		at := location{map[bool]string{false: "http", true: "https"}[i.TLS], i.Addr(), strings.TrimSuffix("/"+strings.Trim(i.Root, "/"), "/")}
		if known[at] == nil {
			known[at] = &node{location: at, breaker: t.newBreaker(at.address)}
		}
		next.all = append(next.all, known[at])
	}
	t.nodes.Store(next)
	return next
}

var (
	errFailedResponse = errors.New("the response counts as a failure")
	errCallerLeft     = errors.New("the caller has given up")
)

func (t *Transport) newBreaker(address string) *gobreaker.TwoStepCircuitBreaker[struct{}] {
	b := t.config.CircuitBreaker
	if b == nil || b.Off {
		return nil
	}
	window, reset := cmp.Or(b.Window, 10*time.Second), cmp.Or(b.ResetTimeout, 30*time.Second)
	if reset < 0 {
		reset = math.MaxInt64
	}
	return gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Interval: window, BucketPeriod: window / 10, Timeout: reset,
		ReadyToTrip: func(counts gobreaker.Counts) bool { return counts.TotalFailures >= cmp.Or(b.MaxFailures, 5) },
		IsExcluded:  func(err error) bool { return errors.Is(err, errCallerLeft) },
		OnStateChange: func(_ string, _, to gobreaker.State) {
			if to != gobreaker.StateHalfOpen {
				t.log.Warn("a breaker has changed", "service", t.config.ServiceName, "node", address, "state", to.String())
			}
		},
	})
}

// ticket is a node's consent to one attempt. Its report must be called.
type ticket struct {
	*node
	tell func(error) // the breaker; may be nil
}

func (t ticket) report(err error) {
	if t.tell != nil {
		t.tell(err)
	}
}

// pick prefers the nodes that have not been tried. A retry leaves the rotation as it is.
func (t *Transport) pick(ctx context.Context, tried []attempt) (ticket, error) {
	all, err := t.current(ctx)
	if err != nil {
		return ticket{}, err
	} else if err := ctx.Err(); err != nil { // which must not count against an instance
		return ticket{}, fmt.Errorf("%s: %w", t.config.ServiceName, err)
	}
	rotation := &t.turn
	if len(tried) > 0 {
		rotation = &t.retryTurn
	}
	for _, again := range []bool{false, true} {
		first := t.first(all, rotation)
		for i := range all {
			n := all[(first+i)%len(all)]
			if slices.ContainsFunc(tried, func(a attempt) bool { return a.node == n }) != again {
				continue
			}
			if n.breaker == nil {
				return ticket{n, nil}, nil
			} else if tell, err := n.breaker.Allow(); err == nil {
				return ticket{n, tell}, nil
			}
			rotation.Add(1) // or the next one would get this one's turns too
		}
	}
	return ticket{}, fmt.Errorf("%s: %w", t.config.ServiceName, ErrAllOpen)
}

// first returns where to begin looking.
func (t *Transport) first(all []*node, rotation *atomic.Uint32) int {
	if len(all) == 1 {
		return 0
	}
	turn := int(rotation.Add(1)-1) % len(all)
	best := turn
	for i := 1; i < len(all) && t.leastLoaded; i++ {
		if other := (turn + i) % len(all); all[other].inFlight.Load() < all[best].inFlight.Load() {
			best = other
		}
	}
	return best
}

// InstanceStatus describes an instance as a client sees it.
type InstanceStatus struct {
	URL string
	// Breaker is "closed", "half-open", "open", or empty if there is none.
	Breaker string
}

// Instances returns the instances that the last request chose from.
func (t *Transport) Instances() (all []InstanceStatus) {
	for _, n := range t.nodes.Load().all {
		described := InstanceStatus{URL: n.scheme + "://" + n.address + n.root}
		if n.breaker != nil {
			described.Breaker = n.breaker.State().String()
		}
		all = append(all, described)
	}
	return all
}
