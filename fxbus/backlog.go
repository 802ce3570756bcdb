package fxbus

import (
	"context"
	"slices"
	"sync"
)

// backlog counts the queued publications in batches, so that a service which is about to stop can
// wait for those of the moment and for what their handlers publish, but not for all that comes later.
type backlog struct {
	mu      sync.Mutex
	current *batch
	sealed  []*batch
	unowned int
}

type batch struct {
	pending int
	drained chan struct{} // nil until it is sealed
}

// lineage is the batch that a handler's publications count in.
type lineage struct {
	batch *batch
	hops  int
}

func (b *Bus) lineageOf(ctx context.Context) lineage {
	if t := b.turnOf(ctx); t != nil {
		return t.lineage
	}
	return lineage{}
}

// add counts a publication that comes from a handler with that lineage, or from elsewhere with none.
func (b *backlog) add(from lineage, owned bool) lineage {
	// A chain that is longer than this is taken to be a loop, which no one could wait out.
	const maxHops = 16
	b.mu.Lock()
	defer b.mu.Unlock()
	next := lineage{from.batch, from.hops + 1}
	if from.batch == nil || from.batch.pending == 0 || from.batch.drained == nil || from.hops >= maxHops {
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

func (b *backlog) settle(ctx context.Context) {
	b.mu.Lock()
	if b.current != nil && b.current.pending > 0 {
		b.current.drained = make(chan struct{})
		b.sealed = append(b.sealed, b.current)
		b.current = nil
	}
	batches := slices.Clone(b.sealed)
	b.mu.Unlock()
	for _, one := range batches {
		select {
		case <-one.drained:
		case <-ctx.Done():
			return
		}
	}
}
