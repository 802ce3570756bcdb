package fxbus

import (
	"context"
	"fmt"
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
