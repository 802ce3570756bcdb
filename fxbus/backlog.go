package fxbus

import (
	"context"
	"slices"
	"sync"
)

// backlog counts the queued publications in batches, so that a service which is about to stop can
// wait for the work that is under way, but not for all that comes later.
//
// New publications count in the current batch. To wait, one seals that batch. From then on, only what its own handlers publish joins it:
//
//	A is published            batch 1: A
//	seal                      batch 1 is sealed
//	B is published            batch 2: B
//	A's handler publishes C   batch 1: A, C; it is drained when both have been handled
type backlog struct {
	mu      sync.Mutex
	current *batch
	sealed  []*batch
	unowned int // the publications for subscriptions that the supervisor does not drain
}

type batch struct {
	pending int
	drained chan struct{} // nil until it is sealed
}

// isAwaited reports whether the batch, which may be nil, is sealed and not yet drained.
func (b *batch) isAwaited() bool { return b != nil && b.pending > 0 && b.drained != nil }

// lineage is the batch that a handler's publications count in, and the number of handlers that have led to them.
type lineage struct {
	batch *batch
	hops  int
}

// add counts a publication that comes from a handler with that lineage, or from elsewhere with none.
func (b *backlog) add(from lineage, owned bool) lineage {
	// A chain that is longer than this is taken to be a loop, which no one could wait out.
	const maxHops = 16
	b.mu.Lock()
	defer b.mu.Unlock()
	next := lineage{from.batch, from.hops + 1}
	if !from.batch.isAwaited() || from.hops >= maxHops {
		if b.current == nil {
			b.current = new(batch)
		}
		next = lineage{batch: b.current}
	}
	next.batch.pending++
	if !owned {
		b.unowned++
	}
	return next
}

func (b *backlog) finish(l lineage, owned bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !owned {
		b.unowned--
	}
	l.batch.pending--
	if l.batch.pending == 0 && l.batch.drained != nil {
		close(l.batch.drained)
		b.sealed = slices.DeleteFunc(b.sealed, func(other *batch) bool { return other == l.batch })
	}
}

func (b *backlog) hasUnowned() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.unowned > 0
}

// seal seals the current batch, and returns all sealed batches that are not yet drained.
func (b *backlog) seal() []*batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.current != nil && b.current.pending > 0 {
		b.current.drained = make(chan struct{})
		b.sealed = append(b.sealed, b.current)
		b.current = nil
	}
	return slices.Clone(b.sealed)
}

func (b *backlog) wait(ctx context.Context) {
	for _, sealed := range b.seal() {
		select {
		case <-sealed.drained:
		case <-ctx.Done():
			return
		}
	}
}
