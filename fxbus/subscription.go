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

// Subscription is handlers that share a queue, and stop together.
type Subscription struct {
	bus *Bus
	settings
	consumers []*consumer
	serial    uint64 // later subscriptions have higher ones
	// declared is set if a service's life opens it, and standing if it comes back when the bus is started again.
	declared, persistent bool
	// owned is set if the supervisor drains it before the services that it uses.
	owned atomic.Bool

	// state is twice the number of accepted messages, plus one while it is closed.
	state atomic.Int64
	// slots holds a token for each queued message.
	slots    chan struct{}
	lane     *lane
	timeouts timeouts
	life     atomic.Pointer[life]

	// Bus.mu guards these. It is listening from its opening to its draining, and then to other processes too, unless it is staged.
	listening, staged bool
	// listensForSuccessor is set if it has been drained, and still takes messages from other processes for its successor.
	listensForSuccessor bool
	// leaving is set while a handover is to replace it. replaces is the serial of the one that it has replaced.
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

// closeReason is what a subscription does with a publication while it is closed. Calls go to other handlers.
type closeReason uint8

const (
	willReopen closeReason = iota // it will open again
	retired                       // it has been stopped for good, but not by its owner
	removed                       // its owner has called Stop
)

// Serve puts handlers on the bus as one subscription: all of them, or none if one is
// at an address that is in use with other types.
//
// In an application, one that a constructor or an invoked function makes is drained before the
// services that this takes are stopped. To subscribe just while a service runs, use [Subscribes].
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
	s.state.Store(1)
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
	s.serial, s.persistent = b.serial, s.declared || s.staged || !b.started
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
	} else if s.startAccepting() {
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
	s.state.And(^1)
	return true
}

func (s *Subscription) releaseHeld() {
	for _, p := range s.held {
		s.state.Add(2)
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

// retire has the subscription refuse publications once it is closed. Its error counts those that it held.
func (s *Subscription) retire() error { return s.discardHeld(retired) }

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

func (c *consumer) retired() bool {
	c.sub.mu.Lock()
	defer c.sub.mu.Unlock()
	return c.sub.closeReason == retired
}

// Stop takes the handlers off the bus, and waits for the messages that they have accepted.
// If ctx ends first it counts those left in its error, and any that have not begun are refused.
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

// pauseOrDrain is drain for the last time. For a restart it only holds publications back, and
// waits for those before. A service that is starting again may need to call the handlers.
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

func (s *Subscription) closeAndWait(ctx context.Context) error {
	if l := s.life.Load(); l != nil {
		defer l.end()
	}
	s.mu.Lock()
	s.state.Or(1)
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
