package fxbus

import (
	"context"
	"errors"
	"reflect"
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
// One whose queue stays full misses it and causes [ErrFull], and one that the supervisor
// has stopped for good causes [ErrStopped], while the others get it.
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
	// In this order, so that the address is never one that the bus has emptied as it stops.
	a := bus.addresses.find(&t.spec)
	if bus.stopped.Load() {
		return failure(t.spec.name, ErrStopped)
	}
	err := fanOut(ctx, bus, &t.spec, a, func(c *consumer) (func(context.Context, T) (nothing, error), T, error) {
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
