package fxbus

import (
	"context"
	"errors"
	"slices"

	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// handover replaces subscriptions while messages flow. An address holds its consumers in three lists:
//
//	staged     the new ones. Only the new services reach them, so that those can start.
//	consumers  everyone's. Switch moves the staged ones here, and the old ones out, in one step for each address.
//	former     the old ones. They get a call only if no other takes it, since old work may still need them.
//
// An old subscription that has been stopped before the switch holds publications meanwhile, and its successor gets them.
type handover struct {
	bus               *Bus
	leaving, arriving []*Subscription
	successors        map[*Subscription]*Subscription
	switched          bool
}

func (b *Bus) beginHandover(leaving, arriving []supervision.Owned) supervision.Handover {
	h := &handover{bus: b, successors: map[*Subscription]*Subscription{}}
	byOwner := map[string]*Subscription{}
	for _, owned := range leaving {
		s := owned.Handle.(*Subscription)
		s.leaving.Store(true)
		h.leaving = append(h.leaving, s)
		byOwner[owned.Owner] = s
	}
	for _, owned := range arriving {
		s := owned.Handle.(*Subscription)
		h.arriving = append(h.arriving, s)
		if old := byOwner[owned.Owner]; old != nil {
			h.successors[old] = s
			s.replaces.Store(old.serial)
		}
	}
	h.matchRenamed()
	return h
}

// matchRenamed pairs, by their addresses, the subscriptions that their owners' names have not paired.
func (h *handover) matchRenamed() {
	sameAddress := func(a, b *consumer) bool { return a.spec.name == b.spec.name }
	for _, old := range h.leaving {
		for _, s := range h.arriving {
			if h.successors[old] == nil && s.replaces.Load() == 0 && slices.EqualFunc(old.consumers, s.consumers, sameAddress) {
				h.successors[old] = s
				s.replaces.Store(old.serial)
			}
		}
	}
}

func (h *handover) Switch() {
	b := h.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	h.switched = true
	// A publisher that is turned away by an old subscription looks at the address again, and must
	// find it changed. So the old subscriptions stay locked until Switch returns.
	for _, old := range h.leaving {
		old.mu.Lock()
		defer old.mu.Unlock()
		old.closeReason = removed
		old.passOn(h.successors[old])
	}
	for _, s := range slices.Concat(h.leaving, h.arriving) {
		for _, c := range s.consumers {
			if b.addresses.find(c.spec) != nil { // else its owner has stopped it
				b.addresses.change(c.spec, (*address).promote)
			}
		}
	}
	for _, s := range h.arriving {
		s.staged = false
		if s.listening {
			s.announce()
		}
	}
	b.openings.Add(1)
	for _, old := range h.leaving {
		old.releaseCallers()
	}
}

// promote moves the leaving consumers to former, and the staged ones in.
func (a *address) promote() {
	var staying []*consumer
	for _, c := range slices.Concat(a.consumers, a.staged) {
		switch {
		case c.sub.leaving.Load():
			a.former = append(slices.Clip(a.former), c)
		case c.sub.override:
			staying = slices.Insert(staying, 0, c)
		default:
			staying = append(staying, c)
		}
	}
	a.consumers, a.staged = staying, nil
}

// passOn gives the successor, which may be nil, the publications that s holds. s keeps any that the successor cannot take. s.mu is held.
func (s *Subscription) passOn(successor *Subscription) {
	if successor == nil {
		return
	}
	s.held = slices.DeleteFunc(s.held, func(p publication) bool {
		i := slices.IndexFunc(successor.consumers, func(c *consumer) bool { return c.spec.name == p.to.spec.name })
		if i < 0 {
			return false
		}
		next, err := p.readdress(successor.consumers[i])
		if err != nil {
			return false
		}
		reserved := successor.tryReserve()
		if !reserved {
			return false
		}
		if err := successor.accept(next, false); err != nil {
			return false
		}
		<-s.slots
		return true
	})
}

// End removes the old subscriptions after a switch, and else the new ones.
func (h *handover) End() error {
	ended := h.leaving
	if !h.switched {
		ended = h.arriving
		for _, old := range h.leaving {
			old.leaving.Store(false)
			h.handBack(old)
		}
	}
	var errs []error
	for _, s := range ended {
		errs = append(errs, s.stopListeningForSuccessor(), s.discardHeld(removed))
		s.remove()
		s.timeouts.stopTimer()
		s.senders.forget()
	}
	return errors.Join(errs...)
}

// handBack gives an old subscription what the new services have published for a successor that never ran.
func (h *handover) handBack(old *Subscription) {
	if unused := h.successors[old]; unused != nil {
		unused.mu.Lock()
		defer unused.mu.Unlock()
		unused.passOn(old)
	}
}

// stopListeningForSuccessor stops taking messages from other processes, if s has gone on with that after it was drained.
func (s *Subscription) stopListeningForSuccessor() error {
	b := s.bus
	var stops []func(context.Context) error
	b.mu.Lock()
	if s.listensForSuccessor {
		s.listensForSuccessor = false
		stops = b.unlisten(s.consumers)
	}
	b.mu.Unlock()
	ctx, cancel := b.limit(context.Background(), 0)
	defer cancel()
	var errs []error
	for _, stop := range stops {
		errs = append(errs, stop(ctx))
	}
	return errors.Join(errs...)
}

// seenFrom returns the address, which may be nil, as a sender sees it: a staged service sees it as after the switch.
func (a *address) seenFrom(ctx context.Context) *address {
	if a == nil || len(a.staged) == 0 || !supervision.IsStaged(ctx) {
		return a
	}
	next := *a
	next.promote()
	return &next
}

// expectSuccessor has calls wait for the handover, where they would find no handler.
func (s *Subscription) expectSuccessor() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.successorReady == nil && s.closeReason == willReopen {
		s.successorReady = make(chan struct{})
	}
}

// releaseCallers wakes the calls that wait for the successor. s.mu is held.
func (s *Subscription) releaseCallers() {
	if s.successorReady != nil {
		close(s.successorReady)
		s.successorReady = nil
	}
}

// awaitSuccessor reports whether a handler is on its way to the address, and has come in time.
func (b *Bus) awaitSuccessor(ctx context.Context, s *spec, a *address) bool {
	if a == nil || supervision.IsStaged(ctx) {
		return false
	}
	for _, c := range a.consumers {
		c.sub.mu.Lock()
		successorReady := c.sub.successorReady
		c.sub.mu.Unlock()
		if successorReady != nil {
			return b.awaitClosed(ctx, s, successorReady)
		}
	}
	return false
}

func (b *Bus) awaitClosed(ctx context.Context, s *spec, c <-chan struct{}) bool {
	ctx, cancel := b.limit(ctx, s.timeout)
	defer cancel()
	select {
	case <-c:
		return true
	case <-ctx.Done():
		return false
	}
}
