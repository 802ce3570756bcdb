package fxbus

import (
	"context"
	"slices"
	"sync"
	"time"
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

// senders are the subscriptions whose handlers have been seen to send to one.
type senders struct {
	mu  sync.Mutex
	all []*Subscription
}

func (s *senders) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = nil
}

// noteSender learns from the context of a message for s, and returns the lineage that this has.
func (s *Subscription) noteSender(ctx context.Context) lineage {
	const maxSenders = 32
	t := s.bus.turnOf(ctx)
	if t == nil {
		return lineage{}
	}
	s.senders.mu.Lock()
	defer s.senders.mu.Unlock()
	if all := s.senders.all; !slices.Contains(all, t.sub) {
		s.senders.all = append(all[max(0, len(all)+1-maxSenders):], t.sub)
	}
	return t.lineage
}

func (s *Subscription) hasBusySender() bool {
	for reached, i := []*Subscription{s}, 0; i < len(reached); i++ {
		if i > 0 && reached[i].pending() > 0 {
			return true
		}
		reached[i].senders.mu.Lock()
		for _, sender := range reached[i].senders.all {
			if !slices.Contains(reached, sender) {
				reached = append(reached, sender)
			}
		}
		reached[i].senders.mu.Unlock()
	}
	return false
}

// awaitSenders is settle for only as long as a subscription is busy that sends to s, directly or through others.
func (s *Subscription) awaitSenders(ctx context.Context) {
	const pollInterval = 50 * time.Millisecond
	for _, sealed := range s.bus.backlog.seal() {
		for drained := false; !drained && ctx.Err() == nil && s.hasBusySender(); {
			select {
			case <-sealed.drained:
				drained = true
			case <-time.After(pollInterval):
			}
		}
	}
}
