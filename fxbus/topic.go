package fxbus

import (
	"context"
	"errors"
	"reflect"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/contexts"
)

// Topic is an address at which every subscriber gets each T. Like an [Endpoint], it holds no state.
type Topic[T any] struct{ spec spec }

// nothing is what a subscriber returns. No endpoint can have this type.
type nothing struct{}

// NewTopic names a topic. It takes [Prefix] and [Timeout].
func NewTopic[T any](address string, opts ...Option) *Topic[T] {
	return &Topic[T]{newSpec(address, reflect.TypeFor[T](), nil, opts)}
}

// With returns the topic with more options.
func (t *Topic[T]) With(opts ...Option) *Topic[T] { return &Topic[T]{t.spec.with(opts)} }

// Address returns the address, with its prefix.
func (t *Topic[T]) Address() string { return t.spec.name }

// Subscribe gives fn each publication, one at a time and in the publisher's order. Its
// context has the publisher's values, but not its end. Its error or panic is logged.
func (t *Topic[T]) Subscribe(bus *Bus, fn func(context.Context, T) error, opts ...Option) (*Subscription, error) {
	return bus.Serve([]Handler{t.Handler(fn)}, opts...)
}

// Handler pairs fn with the topic, to be served along with others.
func (t *Topic[T]) Handler(fn func(context.Context, T) error) Handler {
	if fn == nil {
		return Handler{}
	}
	return newHandler(&t.spec, func(ctx context.Context, message T) (nothing, error) { return nothing{}, fn(ctx, message) })
}

// Publish returns once every subscriber has accepted the message; there need be none.
// One whose queue stays full misses it and causes [ErrFull], while the others get it.
func (t *Topic[T]) Publish(ctx context.Context, bus *Bus, message T) error {
	if !bus.sending.any() {
		return t.publish(ctx, bus, message)
	}
	_, err := intercept(ctx, &bus.sending, &t.spec, message, func(ctx context.Context, message T) (nothing, error) {
		return nothing{}, t.publish(ctx, bus, message)
	})
	return err
}

// Notify is [Topic.Publish] for a sender that has no way to return an error. It logs it.
func (t *Topic[T]) Notify(ctx context.Context, bus *Bus, message T) {
	if err := t.Publish(ctx, bus, message); err != nil {
		bus.log.ErrorContext(ctx, "a publication failed", "address", t.spec.name, "error", err)
	}
}

func (t *Topic[T]) publish(ctx context.Context, bus *Bus, message T) error {
	if bus.stopped.Load() {
		return failure(t.spec.name, ErrStopped)
	}
	err := fanOut(ctx, bus, &t.spec, func(c *consumer) (func(context.Context, T) (nothing, error), T, error) {
		fn, ok := c.typed.(func(context.Context, T) (nothing, error))
		if ok {
			return fn, message, nil
		}
		fn, err := throughJSON[T, nothing](&t.spec, c)
		return fn, message, err
	})
	if bus.transport == nil || bus.addresses.check(&t.spec) != nil {
		return err
	}
	return errors.Join(err, bus.publishElsewhere(ctx, &t.spec, message))
}

// fanOut gives each subscriber in this process what prepare makes for it.
func fanOut[In, Out any](ctx context.Context, bus *Bus, s *spec, prepare func(*consumer) (func(context.Context, In) (Out, error), In, error)) error {
	a := bus.addresses.find(s)
	if a == nil || len(a.consumers) == 0 || s.misuse != nil {
		return bus.addresses.check(s)
	}
	var (
		errs    []error
		waiting []func(limited context.Context) error
	)
	for _, c := range a.consumers {
		fn, in, err := prepare(c)
		switch {
		case err != nil:
			errs = append(errs, err)
		case !c.sub.enter():
		case c.sub.delivery == inline:
			_, err := invoke(ctx, c, fn, in, c.sub)
			c.report(ctx, err)
		case c.sub.tryReserve():
			enqueue(ctx, c, fn, in)
		default: // after the others, which need not wait for it
			waiting = append(waiting, enqueueLater(ctx, c, fn, in))
		}
	}
	if len(waiting) > 0 {
		limited, cancel := bus.limit(ctx, s.timeout)
		defer cancel()
		for _, wait := range waiting {
			errs = append(errs, wait(limited))
		}
	}
	return errors.Join(errs...)
}

func enqueueLater[In, Out any](ctx context.Context, c *consumer, fn func(context.Context, In) (Out, error), in In) func(context.Context) error {
	return func(limited context.Context) error {
		if err := c.sub.reserve(limited); err != nil {
			return failure(c.spec.name, err)
		}
		enqueue(ctx, c, fn, in)
		return nil
	}
}

func enqueue[In, Out any](publisher context.Context, c *consumer, fn func(context.Context, In) (Out, error), in In) {
	ctx := contexts.Graft(c.sub.life, publisher)
	c.sub.ordered.push(func() {
		defer c.sub.release()
		if ctx.Err() == nil { // else Stop has counted it as unfinished
			_, err := invoke(ctx, c, fn, in, nil)
			c.report(ctx, err)
		}
	})
}

func (c *consumer) report(ctx context.Context, err error) {
	if _, logged := errors.AsType[*service.PanicError](err); err != nil && !logged {
		c.sub.bus.log.ErrorContext(ctx, "a subscriber failed", "address", c.spec.name, "error", err)
	}
}
