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

// Handler is a function and the address that it serves, for [Bus.Serve].
type Handler struct {
	spec *spec
	// typed is the user's function.
	typed any
	// decoded returns the message that decode gives, and a call of typed with it.
	decoded func(decode func(any) error) (body any, call func(context.Context) (any, error), _ error)
}

func newHandler[In, Out any](s *spec, fn func(context.Context, In) (Out, error)) Handler {
	if fn == nil {
		return Handler{}
	}
	return Handler{s, fn, func(decode func(any) error) (any, func(context.Context) (any, error), error) {
		var in In
		if err := decode(&in); err != nil {
			return nil, nil, fmt.Errorf("%w (%s): %w", ErrBadMessage, s.in, err)
		}
		return in, func(ctx context.Context) (any, error) { return fn(ctx, in) }, nil
	}}
}

type consumer struct {
	Handler
	sub *Subscription
}

// Subscription is handlers that share a queue, and stop together.
type Subscription struct {
	bus *Bus
	settings
	consumers []*consumer

	// state is twice the number of accepted messages, plus one once it refuses more.
	state atomic.Int64
	idle  chan struct{} // closed when state comes to 1
	// room holds a token for each queued message.
	room    chan struct{}
	ordered lane
	// life ends when Stop gives up on what is left.
	life    context.Context
	abandon context.CancelFunc

	leaving, idling sync.Once
}

// Serve puts handlers on the bus as one subscription: all of them, or none if one is
// at an address that is in use with other types.
func (b *Bus) Serve(handlers []Handler, opts ...Option) (*Subscription, error) {
	s := &Subscription{bus: b, settings: settings{}.with(opts), idle: make(chan struct{})}
	s.room = make(chan struct{}, cmp.Or(s.queue, b.queue))
	s.life, s.abandon = context.WithCancel(context.Background())
	for _, h := range handlers {
		if h.spec == nil {
			return nil, errors.New("fxbus: a handler is nil")
		}
		h.spec = new(h.spec.under(opts))
		s.consumers = append(s.consumers, &consumer{h, s})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := s.check(); err != nil {
		return nil, err
	}
	for _, c := range s.consumers {
		b.addresses.change(c.spec, func(a *address) {
			if s.override {
				a.consumers = slices.Insert(a.consumers, 0, c)
			} else {
				a.consumers = append(a.consumers, c)
			}
		})
		b.listen(c.spec)
	}
	b.subscriptions[s] = struct{}{}
	return s, nil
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

// Stop takes the handlers off the bus, and waits for the messages that they have accepted.
// If ctx ends first it counts those left in its error, and any that have not begun are refused.
// A handler must not wait for its own subscription to stop.
func (s *Subscription) Stop(ctx context.Context) (err error) {
	s.leaving.Do(func() { err = s.leaveBus(ctx) })
	defer s.abandon()
	select {
	case <-s.idle:
	case <-ctx.Done():
		if left := s.pending(); left > 0 {
			return errors.Join(err, failure(s.consumers[0].spec.name, fmt.Errorf("unfinished messages: %d: %w", left, ctx.Err())))
		}
	}
	return err
}

func (s *Subscription) leaveBus(ctx context.Context) error {
	// First, so that what other processes have already sent still finds a handler.
	err := s.bus.unlisten(ctx, s.consumers)
	s.bus.mu.Lock()
	defer s.bus.mu.Unlock()
	for _, c := range s.consumers {
		s.bus.addresses.change(c.spec, func(a *address) {
			a.consumers = slices.DeleteFunc(a.consumers, func(other *consumer) bool { return other == c })
		})
	}
	delete(s.bus.subscriptions, s)
	s.state.Add(3) // closes it, with one message for leave to take back
	s.leave()
	return err
}

// enter accepts a message. When it returns true, leave must follow.
func (s *Subscription) enter() bool {
	if s.state.Add(2)&1 == 0 {
		return true
	}
	s.leave()
	return false
}

func (s *Subscription) leave() {
	if s.state.Add(-2) == 1 {
		s.idling.Do(func() { close(s.idle) })
	}
}

func (s *Subscription) pending() int { return int(s.state.Load() / 2) }

func (s *Subscription) tryReserve() bool {
	select {
	case s.room <- struct{}{}:
		return true
	default:
		return false
	}
}

// reserve waits for room for a message that has entered. If there is none, the message has left again.
func (s *Subscription) reserve(ctx context.Context) error {
	if s.tryReserve() {
		return nil
	}
	select {
	case s.room <- struct{}{}:
		return nil
	case <-ctx.Done():
		s.leave()
		return fmt.Errorf("%w (%d messages): %w", ErrFull, cap(s.room), ctx.Err())
	}
}

// release ends a message that had room.
func (s *Subscription) release() {
	<-s.room
	s.leave()
}

// lane runs jobs in order, on a goroutine that lasts only while there are some. The subscription's room bounds it.
type lane struct {
	mu      sync.Mutex
	jobs    []func()
	running bool
}

func (l *lane) push(job func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.jobs = append(l.jobs, job); !l.running {
		l.running = true
		go l.work()
	}
}

func (l *lane) pop() (job func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.running = len(l.jobs) > 0; l.running {
		job, l.jobs[0], l.jobs = l.jobs[0], nil, l.jobs[1:]
	}
	return job
}

func (l *lane) work() {
	job := l.pop()
	defer func() {
		if job != nil { // it has ended this goroutine, as t.FailNow does
			go l.work()
		}
	}()
	for ; job != nil; job = l.pop() {
		job()
	}
}
