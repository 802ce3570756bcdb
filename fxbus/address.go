package fxbus

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
)

// address is what this process has at one address. It never changes once it is in the directory.
type address struct {
	name string
	spec *spec
	// declared keeps it in the directory for a client's sake, even without consumers.
	declared  bool
	consumers []*consumer
	// These are empty but for a [handover].
	staged, former []*consumer
	*shared
}

// shared is what the versions of one address have in common.
type shared struct {
	rotation atomic.Uint32
	// listeners counts the consumers that take messages from other processes. Bus.mu guards it.
	listeners int
	unlisten  func(context.Context) error
}

// take returns the consumer whose turn it is at an address, having counted a call as accepted; or nil.
func (b *Bus) take(ctx context.Context, s *spec) *consumer {
	for {
		// A subscription that opens while the others are tried may be taking over from them.
		openings := b.openings.Load()
		a := b.addresses.find(s)
		if a != nil && len(a.staged) > 0 {
			a = a.seenFrom(ctx)
		}
		if c := a.take(); c != nil {
			return c
		}
		if c := a.takeFormer(); c != nil {
			return c
		}
		replaced := b.awaitSuccessor(ctx, s, a)
		if !replaced && b.openings.Load() == openings {
			return nil
		}
	}
}

func (a *address) takeFormer() *consumer {
	if a == nil {
		return nil
	}
	return (&address{consumers: a.former, shared: a.shared}).take()
}

func (a *address) take() *consumer {
	if a == nil || len(a.consumers) == 0 {
		return nil
	}
	next, n := 0, len(a.consumers)
	if n > 1 && !a.consumers[0].sub.override {
		next = int(a.rotation.Add(1)-1) % n
	}
	for range n {
		c := a.consumers[next]
		if c.sub.enter() {
			return c
		}
		next = (next + 1) % n
	}
	return nil
}

// directory is a hash table that is read without a lock. A spec carries its hash,
// which makes a lookup several times as fast as a sync.Map's.
type directory [256]atomic.Pointer[[]*address]

func (d *directory) find(s *spec) *address {
	if bucket := d[s.bucket].Load(); bucket != nil {
		for _, a := range *bucket {
			if a.name == s.name {
				return a
			}
		}
	}
	return nil
}

func (d *directory) all(yield func(*address) bool) {
	for i := range d {
		if bucket := d[i].Load(); bucket != nil && slices.ContainsFunc(*bucket, func(a *address) bool { return !yield(a) }) {
			return
		}
	}
}

// check finds what stands against using the address as s.
func (d *directory) check(s *spec) error {
	if s.base == "" {
		return errors.New("fxbus: an address is empty; give one to NewEndpoint or NewTopic")
	}
	if s.misuse != nil {
		return failure(s.name, s.misuse)
	}
	if a := d.find(s); a != nil {
		return s.agree(a.spec)
	}
	return nil
}

// change replaces an address with an edited copy, and drops the address if it has no use left. Bus.mu must be held.
// edit may append to the consumers, but must copy them for any other change.
func (d *directory) change(s *spec, edit func(*address)) {
	next := address{name: s.name, spec: s, shared: new(shared)}
	if a := d.find(s); a != nil {
		next = *a
		if a.spec.untyped() {
			next.spec = s
		}
	}
	edit(&next)
	var bucket []*address
	if old := d[s.bucket].Load(); old != nil {
		bucket = slices.DeleteFunc(slices.Clone(*old), func(a *address) bool { return a.name == s.name })
	}
	if next.declared || len(next.consumers)+len(next.staged)+len(next.former) > 0 {
		bucket = append(bucket, &next)
	}
	d[s.bucket].Store(&bucket)
}
