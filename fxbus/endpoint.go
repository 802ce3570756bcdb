package fxbus

import (
	"context"
	"errors"
	"reflect"
	"runtime/debug"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// Endpoint is an address that takes a Req and gives a Res. It holds no state, so one
// value can serve any number of buses.
//
// An endpoint or topic whose types are json.RawMessage meets one of any types, through JSON.
type Endpoint[Req, Res any] struct{ spec spec }

// NewEndpoint names an endpoint. It takes [Prefix] and [Timeout].
func NewEndpoint[Req, Res any](address string, opts ...Option) *Endpoint[Req, Res] {
	return &Endpoint[Req, Res]{newSpec(address, reflect.TypeFor[Req](), reflect.TypeFor[Res](), opts)}
}

// With returns the endpoint with more options.
func (e *Endpoint[Req, Res]) With(opts ...Option) *Endpoint[Req, Res] {
	return &Endpoint[Req, Res]{e.spec.with(opts)}
}

// Address returns the address, with its prefix.
func (e *Endpoint[Req, Res]) Address() string { return e.spec.name }

// Handle has fn answer calls, each on a goroutine of its own unless an option says
// otherwise. Several handlers of one address take turns.
func (e *Endpoint[Req, Res]) Handle(bus *Bus, fn func(context.Context, Req) (Res, error), opts ...Option) (*Subscription, error) {
	return bus.Serve([]Handler{e.Handler(fn)}, opts...)
}

// Handler pairs fn with the endpoint, to be served along with others.
func (e *Endpoint[Req, Res]) Handler(fn func(context.Context, Req) (Res, error)) Handler {
	return newHandler(&e.spec, fn)
}

// Call returns what a handler returns; its panic comes as a *service.PanicError. Call returns
// when ctx or the [Timeout] ends, even if the handler goes on. Without a handler it fails at once.
func (e *Endpoint[Req, Res]) Call(ctx context.Context, bus *Bus, req Req) (Res, error) {
	if bus.sending.any() {
		return intercept(ctx, &bus.sending, &e.spec, req, func(ctx context.Context, req Req) (Res, error) { return e.call(ctx, bus, req) })
	}
	return e.call(ctx, bus, req)
}

func (e *Endpoint[Req, Res]) call(ctx context.Context, bus *Bus, req Req) (res Res, err error) {
	if e.spec.misuse != nil {
		return res, bus.addresses.check(&e.spec)
	}
	c := bus.take(ctx, &e.spec)
	if c == nil {
		return callElsewhere[Res](ctx, bus, &e.spec, req)
	}
	fn, ok := c.typed.(func(context.Context, Req) (Res, error))
	if !ok {
		fn, err = throughJSON[Req, Res](&e.spec, c)
		if err != nil {
			c.sub.leave()
			return res, err
		}
	}
	if c.sub.delivery == inline && e.spec.timeout == 0 {
		return invoke(ctx, c, fn, req, c.sub)
	}
	return awaitReply(ctx, &e.spec, c, fn, req)
}

// invoke runs a handler on this goroutine. If entered is given, the message leaves it afterwards.
func invoke[In, Out any](ctx context.Context, c *consumer, fn func(context.Context, In) (Out, error), in In, entered *Subscription) (out Out, err error) {
	returned := false
	defer func() {
		if entered != nil {
			entered.leave()
		}
		if !returned {
			err = c.panicked(ctx, recover())
		}
	}()
	if handling := &c.sub.bus.handling; handling.any() {
		out, err = intercept(ctx, handling, c.spec, in, fn)
	} else {
		out, err = fn(ctx, in)
	}
	returned = true
	return out, err
}

var errExited = errors.New("the handler's goroutine exited, as t.FailNow makes it")

func (c *consumer) panicked(ctx context.Context, value any) error {
	if value == nil {
		return errExited
	}
	err := &service.PanicError{Value: value, Stack: debug.Stack()}
	c.sub.bus.log.ErrorContext(ctx, "a handler panicked", "address", c.spec.name, "error", err, "stack", string(err.Stack))
	return failure(c.spec.name, err)
}
