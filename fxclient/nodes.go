package fxclient

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/fxsd"
)

// node is an instance with what this client has learned of it. It lasts while its location does.
type node struct {
	location
	inFlight atomic.Int64
	breaker  *breaker // may be nil
	// retryAfter is until when it has asked to be left alone. unreachable is until when its backups are preferred.
	retryAfter, unreachable expiry
}

type location struct{ scheme, address, root, serverName string }

// expiry is a time to come. It is safe for concurrent use.
type expiry struct{ at atomic.Pointer[time.Time] }

func (e *expiry) set(after time.Duration) { e.at.Store(new(time.Now().Add(after))) }

// left returns 0 once it has passed.
func (e *expiry) left() time.Duration {
	at := e.at.Load()
	if at == nil {
		return 0
	}
	left := time.Until(*at)
	if left <= 0 {
		e.at.CompareAndSwap(at, nil)
	}
	return max(left, 0)
}

// nodes is the instances of one answer of discovery.
type nodes struct {
	from []fxsd.Instance
	// tiers go from the best priority to the last backup.
	tiers []tier
}

func (ns *nodes) all(yield func(*node) bool) {
	for _, tier := range ns.tiers {
		for _, n := range tier.nodes {
			if !yield(n) {
				return
			}
		}
	}
}

func (t *Transport) current(ctx context.Context) (*nodes, error) {
	known := t.nodes.Load()
	if t.config.ServiceLocation != nil {
		return known, nil
	}
	instances, err := t.discovery.ResolveWithBackups(ctx, t.config.ServiceName)
	if err != nil {
		return nil, err
	}
	unchanged := len(known.from) > 0 && &known.from[0] == &instances[0] // discovery returns the same slice until they change
	if !unchanged {
		known = t.setInstances(instances)
	}
	if len(known.tiers) == 0 {
		return nil, fmt.Errorf("%s: %w with the tags %v", t.config.ServiceName, fxsd.ErrNoInstances, t.config.ServiceTags)
	}
	return known, nil
}

func (t *Transport) setInstances(instances []fxsd.Instance) *nodes {
	t.settingInstances.Lock()
	defer t.settingInstances.Unlock()
	known := map[location]*node{}
	for n := range t.nodes.Load().all {
		known[n.location] = n
	}
	byPriority := map[uint16]tier{}
	for _, i := range instances {
		if slices.ContainsFunc(t.config.ServiceTags, func(tag string) bool { return !slices.Contains(i.Tags, tag) }) {
			continue
		}
		at := locationOf(i)
		if known[at] == nil {
			known[at] = &node{location: at, breaker: t.newBreaker(at.address)}
		}
		byPriority[i.Priority] = byPriority[i.Priority].with(known[at], i.Weight)
	}
	next := &nodes{from: instances}
	for _, priority := range slices.Sorted(maps.Keys(byPriority)) {
		next.tiers = append(next.tiers, byPriority[priority].sealed())
	}
	t.nodes.Store(next)
	return next
}

func locationOf(i fxsd.Instance) location {
	at := location{scheme: "http", address: i.Addr(), root: strings.TrimSuffix("/"+strings.Trim(i.Root, "/"), "/")}
	if i.TLS {
		at.scheme, at.serverName = "https", i.ServerName
	}
	return at
}

func (t *Transport) newBreaker(address string) *breaker {
	config := t.config.CircuitBreaker
	if config == nil || config.Off {
		return nil
	}
	return newBreaker(*config, func(state string) {
		t.log.Warn("a breaker has changed", "service", t.config.ServiceName, "node", address, "state", state)
	})
}

// InstanceStatus describes an instance as a client sees it.
type InstanceStatus struct {
	URL string
	// Breaker is "closed", "half-open", "open", or empty if there is none.
	Breaker string
}

// Instances returns the instances that the last request chose from. It exists for fxkit's admin page and metrics.
func (t *Transport) Instances() (all []InstanceStatus) {
	for n := range t.nodes.Load().all {
		described := InstanceStatus{URL: n.scheme + "://" + n.address + n.root}
		if n.breaker != nil {
			described.Breaker = n.breaker.state()
		}
		all = append(all, described)
	}
	return all
}
