package fxbus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// A subscription is closed or open, and closeReason says what becomes of a publication while it is closed:
//
//	                  open                drain
//	closed, willReopen ──▶ open (or paused) ──▶ closed, willReopen   it is held for the next opening
//	                                                │ retire
//	                                                ▼
//	                                            closed, retired      the publisher gets an error
//	                                                │ Stop, from any state
//	                                                ▼
//	                                            closed, removed      it is skipped
//
// A retired subscription can open again when the application does. A removed one cannot.
// This file registers and opens a subscription, and drain.go closes it.

// Subscription is handlers that share a queue, and stop together.
type Subscription struct {
	bus *Bus
	settings
	consumers []*consumer
	serial    uint64 // later subscriptions have higher ones
	// declared is set if it opens and closes with a service, through Subscribes, and persistent if it comes back when the bus is started again.
	declared, persistent bool
	// owned is set if the supervisor drains it before the services that it uses.
	owned atomic.Bool

	// state holds closedBit and the count of accepted messages; see admit.go.
	state atomic.Int64
	// slots holds a token for each message that is held, queued or being handled, except by an Inline handler.
	slots    chan struct{}
	lane     *lane
	timeouts timeouts
	life     atomic.Pointer[life]

	// Bus.mu guards the next three. listening is set from the opening to the draining. In that time
	// other processes can send to it too, unless it is staged by a [handover].
	listening, staged bool
	// listensForSuccessor is set if it has been drained, and still takes messages from other processes for its successor.
	listensForSuccessor bool
	// leaving is set while a handover is to replace it. replaces is the serial of the subscription that it has replaced.
	leaving  atomic.Bool
	replaces atomic.Uint64

	senders senders

	mu             sync.Mutex
	closeReason    closeReason
	paused         bool // it holds publications, though it is open for calls
	held           []publication
	successorReady chan struct{} // nil unless calls wait for its successor
	idle           chan struct{} // nil unless someone waits for the accepted messages
}

// life is the time from an opening until the draining that follows has ended or given up.
type life struct {
	context.Context
	end context.CancelFunc
}

// closeReason is why a subscription is closed, or is about to be. Calls go to other handlers whatever it is.
type closeReason uint8

const (
	willReopen closeReason = iota // it will open again
	retired                       // the supervisor or the bus has stopped it, until the application starts again
	removed                       // its owner has called Stop, or a handover has replaced it
)

// Serve puts handlers on the bus as one subscription: all of them, or none if any is
// at an address that is in use with other types.
//
// In an application, a subscription that a constructor or an invoked function makes is drained before the
// services which that function takes are stopped. To subscribe just while a service runs, use [Subscribes].
func (b *Bus) Serve(handlers []Handler, opts ...Option) (*Subscription, error) {
	s, err := b.newSubscription(handlers, opts)
	if err != nil {
		return nil, err
	}
	if err := s.register(); err != nil {
		return nil, err
	}
	if s.persistent && b.adopt != nil && len(s.consumers) > 0 {
		s.owned.Store(b.adopt(s))
	}
	return s, nil
}

func (b *Bus) newSubscription(handlers []Handler, opts []Option) (*Subscription, error) {
	s := &Subscription{bus: b, settings: settings{}.with(opts), lane: new(lane)}
	s.slots = make(chan struct{}, cmp.Or(s.queue, b.queue))
	s.state.Store(closedBit)
	s.staged = b.redeploying != nil && len(handlers) > 0 && b.redeploying()
	for _, h := range handlers {
		if h.spec == nil {
			return nil, errors.New("fxbus: a handler is nil")
		}
		h.spec = new(h.spec.under(opts))
		s.consumers = append(s.consumers, &consumer{h, s})
	}
	return s, nil
}

// register enters the handlers in the directory. Unless the subscription is declared, they are open from then on.
func (s *Subscription) register() error {
	b := s.bus
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := s.check(); err != nil {
		return err
	}
	b.serial++
	s.serial = b.serial
	s.persistent = s.declared || s.staged || !b.started
	if !s.declared {
		s.startAccepting() // before any sender can find it
		defer s.announce()
	}
	for _, c := range s.consumers {
		b.addresses.change(c.spec, func(a *address) {
			switch {
			case s.staged:
				a.staged = append(a.staged, c)
			case s.override:
				a.consumers = slices.Concat([]*consumer{c}, a.consumers)
			default:
				a.consumers = append(a.consumers, c)
			}
		})
	}
	b.subscriptions[s] = struct{}{}
	return nil
}

func (s *Subscription) check() error {
	if s.bus.stopped.Load() {
		return fmt.Errorf("fxbus: %w", ErrStopped)
	}
	if err := cmp.Or(s.bus.misuse, s.checkHandling()); err != nil {
		return fmt.Errorf("fxbus: %w", err)
	}
	var errs []error
	own := map[string]*spec{}
	for _, c := range s.consumers {
		own[c.spec.name] = cmp.Or(own[c.spec.name], c.spec)
		errs = append(errs, s.bus.addresses.check(c.spec), c.spec.agree(own[c.spec.name]))
	}
	return errors.Join(errs...)
}

// open lets messages in, beginning with the publications that were held.
func (s *Subscription) open() error {
	s.bus.mu.Lock()
	defer s.bus.mu.Unlock()
	if s.bus.stopped.Load() {
		return fmt.Errorf("fxbus: %w", ErrStopped)
	}
	if s.listening {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.releaseHeld()
		return nil
	}
	opened := s.startAccepting()
	if opened {
		s.announce()
	}
	return nil
}

func (s *Subscription) startAccepting() (opened bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closeReason == removed {
		return false
	}
	ctx, end := context.WithCancel(context.Background())
	s.life.Store(&life{ctx, end})
	s.releaseHeld()
	s.closeReason = willReopen
	s.state.And(^closedBit)
	return true
}

func (s *Subscription) releaseHeld() {
	for _, p := range s.held {
		s.state.Add(oneMessage)
		s.enqueue(p)
	}
	s.held, s.paused = nil, false
}

// announce tells callers here and in other processes that the subscription has opened. Bus.mu must be held.
func (s *Subscription) announce() {
	s.listening = true
	s.bus.openings.Add(1)
	if s.staged {
		return
	}
	for _, c := range s.consumers {
		s.bus.listen(c.spec)
	}
}

// expectOpening has the subscription hold publications until it opens.
func (s *Subscription) expectOpening() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closeReason == retired {
		s.closeReason = willReopen
	}
}
