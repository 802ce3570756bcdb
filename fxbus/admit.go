package fxbus

import (
	"context"
	"fmt"
)

// A message needs two things from a subscription, and gives both back when its handler has returned:
//
//	enter, leave       count it as accepted, so that draining waits for it
//	reserve, release   take a slot in the queue, which an Inline handler does without; release leaves too
//
// The count and the closed flag share Subscription.state, so that no message can enter just after the closing.
const (
	closedBit  = 1
	oneMessage = 2
)

// enter accepts a message, unless the subscription is closed. When it returns true, leave must follow.
func (s *Subscription) enter() bool {
	for {
		state := s.state.Load()
		if state&closedBit != 0 {
			return false
		}
		if s.state.CompareAndSwap(state, state+oneMessage) {
			return true
		}
	}
}

func (s *Subscription) leave() {
	state := s.state.Add(-oneMessage)
	if state == closedBit {
		s.becameIdle()
	}
}

func (s *Subscription) becameIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle != nil && s.state.Load() == closedBit {
		close(s.idle)
		s.idle = nil
	}
}

func (s *Subscription) accepting() bool { return s.state.Load()&closedBit == 0 }

func (s *Subscription) pending() int { return int(s.state.Load() / oneMessage) }

func (s *Subscription) tryReserve() bool {
	select {
	case s.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

// reserve waits for a slot in the queue.
func (s *Subscription) reserve(ctx context.Context) error {
	if s.tryReserve() {
		return nil
	}
	select {
	case s.slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fullError{cap(s.slots), ctx.Err()}
	}
}

// fullError wraps only the end of the context, so that a service which returns it as it is stopped has not failed.
type fullError struct {
	size  int
	cause error
}

func (e fullError) Error() string {
	return fmt.Sprintf("%v (%d messages): %v", ErrFull, e.size, e.cause)
}
func (e fullError) Unwrap() error      { return e.cause }
func (fullError) Is(target error) bool { return target == ErrFull }

// release ends a message that has entered and has a slot.
func (s *Subscription) release() {
	<-s.slots
	s.leave()
}
