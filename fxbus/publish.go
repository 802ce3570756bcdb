package fxbus

import (
	"context"
	"errors"
	"slices"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// publication is a message on its way to one subscriber.
type publication struct {
	to        *consumer
	publisher context.Context
	handle    func(context.Context) error
	// readdress returns the same message for another subscriber.
	readdress func(*consumer) (publication, error)
}

var (
	errRetired = retiredError{supervision.ErrRetired.Error(), ErrStopped}
	errRemoved = errors.New("the subscription has been stopped by its owner")
)

// preparer returns a consumer's handler, and the message as that takes it.
type preparer[In, Out any] func(*consumer) (func(context.Context, In) (Out, error), In, error)

// fanOut gives each subscriber in this process what prepare makes for it. a is the address as the caller found it.
//
// A round offers the message to each consumer, and then waits for those whose queues were full. If a consumer
// has been removed, a handover may have replaced it, so another round follows on the address as it is now.
func fanOut[In, Out any](ctx context.Context, bus *Bus, s *spec, a *address, prepare preparer[In, Out]) error {
	a = a.seenFrom(ctx)
	if a == nil || len(a.consumers) == 0 || s.misuse != nil {
		return bus.addresses.check(s)
	}
	f := fanOutState{bus: bus, spec: s}
	for ; a != nil; a = bus.addresses.find(s).seenFrom(ctx) {
		missed := len(f.missed)
		for _, c := range a.consumers {
			if len(f.offered) > 0 && f.hasReached(c) {
				continue
			}
			fn, in, err := prepare(c)
			switch {
			case err != nil:
				f.note(c, err)
			case c.sub.delivery != inline:
				f.offer(publicationOf(ctx, c, fn, in, prepare))
			default:
				entered := f.enterInline(c)
				if entered {
					_, err := invoke(ctx, c, fn, in, c.sub)
					c.report(ctx, err)
				}
			}
		}
		f.waitForSlots(ctx)
		if len(f.missed) == missed {
			break
		}
		f.offered = append(f.offered, a.consumers...)
	}
	return errors.Join(f.errs...)
}

func publicationOf[In, Out any](publisher context.Context, c *consumer, fn func(context.Context, In) (Out, error), in In, prepare preparer[In, Out]) publication {
	handle := func(ctx context.Context) error {
		_, err := invoke(ctx, c, fn, in, nil)
		return err
	}
	return publication{c, publisher, handle, func(other *consumer) (publication, error) {
		fn, in, err := prepare(other)
		return publicationOf(publisher, other, fn, in, prepare), err
	}}
}

// fanOutState is the state of one fanOut.
type fanOutState struct {
	bus     *Bus
	spec    *spec
	errs    []error
	waiting []waitingPublication
	// offered are the consumers of the earlier rounds, and missed those among them that had been removed.
	offered, missed []*consumer
}

// hasReached reports whether an earlier round has offered the message to c, or given it to the consumer that c has replaced.
func (f *fanOutState) hasReached(c *consumer) bool {
	return slices.ContainsFunc(f.offered, func(earlier *consumer) bool {
		return earlier == c || earlier.sub.serial == c.sub.replaces.Load() && !slices.Contains(f.missed, earlier)
	})
}

type waitingPublication struct {
	publication
	entered bool
}

func (f *fanOutState) note(c *consumer, err error) {
	switch {
	case err == nil:
	case !errors.Is(err, errRemoved):
		f.errs = append(f.errs, err)
	case f.bus.stopped.Load():
		f.errs = append(f.errs, failure(c.spec.name, ErrStopped))
	default:
		f.missed = append(f.missed, c)
	}
}

func (f *fanOutState) enterInline(c *consumer) bool {
	if c.sub.enter() {
		return true
	}
	c.sub.mu.Lock()
	defer c.sub.mu.Unlock()
	entered := c.sub.enter() // it may have opened since
	if !entered {
		f.note(c, c.sub.closeReason.refusal(c))
	}
	return entered
}

func (f *fanOutState) offer(p publication) {
	sub := p.to.sub
	entered := sub.enter()
	if !entered {
		if err := sub.refusalUnlessHolding(p.to); err != nil {
			f.note(p.to, err)
			return
		}
	}
	if sub.tryReserve() {
		f.note(p.to, sub.accept(p, entered))
	} else { // after the others, which need not wait for it
		f.waiting = append(f.waiting, waitingPublication{p, entered})
	}
}

func (f *fanOutState) waitForSlots(ctx context.Context) {
	if len(f.waiting) == 0 {
		return
	}
	limited, cancel := f.bus.limit(ctx, f.spec.timeout)
	defer cancel()
	for _, w := range f.waiting {
		sub := w.to.sub
		err := sub.reserveInTurn(limited)
		if err == nil {
			f.note(w.to, sub.accept(w.publication, w.entered))
			continue
		}
		if w.entered {
			sub.leave()
		}
		f.note(w.to, failure(w.to.spec.name, err))
	}
	f.waiting = nil
}

// reserveInTurn is reserve for a publisher that may be the very handler that has to free a slot.
func (s *Subscription) reserveInTurn(ctx context.Context) error {
	if s.tryReserve() {
		return nil
	}
	concurrentCalls := s.delivery == concurrent && slices.ContainsFunc(s.consumers, func(c *consumer) bool { return c.spec.out != nil })
	if concurrentCalls {
		return s.reserve(ctx)
	}
	done, err := s.bus.beginWait(ctx, s.lane, nil)
	if err != nil {
		if s.tryReserve() {
			return nil
		}
		return errors.Join(ErrFull, err)
	}
	defer done()
	return s.reserve(ctx)
}

// accept queues a publication that has a slot, or holds it while the subscription is closed or paused.
func (s *Subscription) accept(p publication, entered bool) error {
	s.mu.Lock()
	if !s.paused && (entered || s.enter()) {
		s.enqueue(p)
		s.mu.Unlock()
		return nil
	}
	var err error
	if s.closeReason == willReopen {
		s.held = append(s.held, p)
	} else {
		<-s.slots
		err = s.closeReason.refusal(p.to)
	}
	s.mu.Unlock()
	if entered {
		s.leave()
	}
	return err
}

func (s *Subscription) refusalUnlessHolding(c *consumer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closeReason == willReopen || s.accepting() {
		return nil
	}
	return s.closeReason.refusal(c)
}

func (r closeReason) refusal(c *consumer) error {
	switch r {
	case removed:
		return errRemoved
	case retired:
		return failure(c.spec.name, errRetired)
	default:
		return failure(c.spec.name, errors.New("its Inline subscriber is not running, and has no queue to wait in"))
	}
}

// enqueue takes a publication that has entered and has a slot.
func (s *Subscription) enqueue(p publication) {
	owned := s.owned.Load()
	counted := s.bus.backlog.add(s.noteSender(p.publisher), owned)
	ctx := contexts.Graft(s.life.Load().Context, p.publisher)
	s.lane.push(func() {
		defer s.bus.backlog.finish(counted, owned)
		defer s.release()
		if ctx.Err() == nil { // else Stop has counted it as unfinished
			p.to.report(ctx, p.handle(s.beginTurn(ctx, counted)))
		}
	})
}

func (c *consumer) report(ctx context.Context, err error) {
	if logged := errtree.Holds[*service.PanicError](err); err != nil && !logged {
		c.sub.bus.log.ErrorContext(ctx, "a subscriber failed", "address", c.spec.name, "error", err)
	}
}
