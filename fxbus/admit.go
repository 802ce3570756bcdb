package fxbus

import (
	"context"
	"fmt"
)

// enter accepts a message, unless the subscription is closed. When it returns true, leave must follow.
func (s *Subscription) enter() bool {
	for {
		state := s.state.Load()
		if state&1 != 0 {
			return false
		}
		if s.state.CompareAndSwap(state, state+2) {
			return true
		}
	}
}

func (s *Subscription) leave() {
	if s.state.Add(-2) == 1 {
		s.becameIdle()
	}
}

func (s *Subscription) becameIdle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle != nil && s.state.Load() == 1 {
		close(s.idle)
		s.idle = nil
	}
}

func (s *Subscription) accepting() bool { return s.state.Load()&1 == 0 }

func (s *Subscription) pending() int { return int(s.state.Load() / 2) }

func (s *Subscription) tryReserve() bool {
	select {
	case s.slots <- struct{}{}:
		return true
	default:
		return false
	}
}

// reserve waits for room for a message.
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

// release ends a message that has entered and had room.
func (s *Subscription) release() {
	<-s.slots
	s.leave()
}
