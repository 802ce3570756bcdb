package fxbus

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// Stop takes the handlers off the bus, and waits for the messages that they have accepted.
// If ctx ends first its error counts the unfinished messages, and any that have not begun are refused.
// A handler must not wait for its own subscription to stop.
func (s *Subscription) Stop(ctx context.Context) (err error) {
	lost := s.discardHeld(removed)
	_, err = s.stopListening(ctx)
	s.remove()
	return errors.Join(lost, err, s.closeAndWait(ctx))
}

// drain closes the subscription, and waits for the messages that it has accepted.
func (s *Subscription) drain(ctx context.Context) error {
	wasOpen, err := s.stopListening(ctx)
	if !wasOpen { // whoever closed it has had the count of what was left
		return nil
	}
	return errors.Join(err, s.closeAndWait(ctx))
}

// pauseOrDrain drains the subscription, unless this is only a restart. Then it holds new publications back and
// waits for the earlier ones, but stays open, since a service that is starting again may need to call the handlers.
func (s *Subscription) pauseOrDrain(ctx context.Context) error {
	s.mu.Lock()
	restarting := s.closeReason == willReopen && s.successorReady == nil
	s.paused = restarting
	s.mu.Unlock()
	if !restarting {
		return s.drain(ctx)
	}
	reached := make(chan struct{})
	s.lane.push(func() { close(reached) })
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return failure(s.consumers[0].spec.name, fmt.Errorf("unfinished messages: %d: %w", s.pending(), ctx.Err()))
	}
}

// suspend closes the subscription until the next start.
func (s *Subscription) suspend(ctx context.Context) error {
	return errors.Join(s.retire(), s.stopListeningForSuccessor(), s.drain(ctx))
}

// retire has the subscription refuse publications once it is closed. Its error counts the held publications, which are lost.
func (s *Subscription) retire() error { return s.discardHeld(retired) }

// discardHeld raises the close reason to next, lets waiting callers go, and drops the held publications.
func (s *Subscription) discardHeld(next closeReason) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closeReason = max(s.closeReason, next)
	s.releaseCallers()
	if len(s.held) == 0 {
		return nil
	}
	err := failure(s.held[0].to.spec.name, fmt.Errorf("publications that waited for their subscriber to run: %d", len(s.held)))
	for range s.held {
		<-s.slots
	}
	s.held = nil
	return err
}

func (c *consumer) isRetired() bool {
	c.sub.mu.Lock()
	defer c.sub.mu.Unlock()
	return c.sub.closeReason == retired
}

// stopListening comes before closing, so that what other processes have already sent still finds a handler.
func (s *Subscription) stopListening(ctx context.Context) (wasListening bool, err error) {
	var stops []func(context.Context) error
	s.bus.mu.Lock()
	wasListening, s.listening = s.listening, false
	s.mu.Lock()
	expectsSuccessor := s.successorReady != nil
	s.mu.Unlock()
	switch {
	case !wasListening || s.staged:
	case expectsSuccessor:
		s.listensForSuccessor = true
	default:
		stops = s.bus.unlisten(s.consumers)
	}
	s.bus.mu.Unlock()
	for _, stop := range stops {
		err = errors.Join(err, stop(ctx))
	}
	return wasListening, err
}

func (s *Subscription) closeAndWait(ctx context.Context) error {
	if l := s.life.Load(); l != nil {
		defer l.end()
	}
	s.mu.Lock()
	s.state.Or(closedBit)
	if s.idle == nil {
		s.idle = make(chan struct{})
	}
	idle := s.idle
	s.mu.Unlock()
	if s.pending() == 0 {
		return nil
	}
	select {
	case <-idle:
	case <-ctx.Done():
		if left := s.pending(); left > 0 {
			return failure(s.consumers[0].spec.name, fmt.Errorf("unfinished messages: %d: %w", left, ctx.Err()))
		}
	}
	return nil
}

func (s *Subscription) remove() {
	b := s.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, registered := b.subscriptions[s]; !registered {
		return
	}
	delete(b.subscriptions, s)
	for _, c := range s.consumers {
		b.addresses.change(c.spec, func(a *address) {
			for _, list := range []*[]*consumer{&a.consumers, &a.staged, &a.former} {
				*list = slices.DeleteFunc(slices.Clone(*list), func(other *consumer) bool { return other == c })
			}
		})
	}
}
