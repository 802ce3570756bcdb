package fxbus

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
)

// Message is a call or a publication, as an [Interceptor] sees it.
type Message struct {
	Address     string
	Publication bool
	Body        any
}

// Interceptor runs around a message. It calls next to go on: not at all to refuse
// the message, or again, once that has returned, to retry it.
type Interceptor func(ctx context.Context, m Message, next func(context.Context) error) error

// Intercept runs i around the sending of messages to the given addresses, or to all if there
// are none. One that ends in * is a prefix. The first interceptor added is the outermost,
// and the [Timeout] applies to each call of the innermost next.
func (b *Bus) Intercept(i Interceptor, addresses ...string) { b.sending.add(i, addresses) }

// InterceptHandlers is like [Bus.Intercept], but runs around handlers and subscribers, on their goroutine.
func (b *Bus) InterceptHandlers(i Interceptor, addresses ...string) { b.handling.add(i, addresses) }

type interceptor struct {
	run       Interceptor
	addresses []string
}

func (i interceptor) covers(address string) bool {
	return len(i.addresses) == 0 || slices.ContainsFunc(i.addresses, func(pattern string) bool {
		prefix, open := strings.CutSuffix(pattern, "*")
		return address == pattern || open && strings.HasPrefix(address, prefix)
	})
}

type interceptors struct{ list atomic.Pointer[[]interceptor] }

func (is *interceptors) any() bool { return is.list.Load() != nil }

func (is *interceptors) add(run Interceptor, addresses []string) {
	for {
		old, list := is.list.Load(), []interceptor{{run, slices.Clone(addresses)}}
		if old != nil {
			list = slices.Concat(*old, list)
		}
		if is.list.CompareAndSwap(old, &list) {
			return
		}
	}
}

func intercept[In, Out any](ctx context.Context, is *interceptors, s *spec, in In, fn func(context.Context, In) (Out, error)) (Out, error) {
	list := *is.list.Load()
	if !slices.ContainsFunc(list, func(i interceptor) bool { return i.covers(s.name) }) {
		return fn(ctx, in)
	}
	var out Out
	next := func(ctx context.Context) (err error) {
		out, err = fn(ctx, in)
		return err
	}
	m := Message{Address: s.name, Publication: s.out == nil, Body: in}
	if erased, ok := m.Body.(decodedMessage); ok {
		m.Body = erased.body
	}
	for _, i := range slices.Backward(list) {
		if inner := next; i.covers(s.name) {
			next = func(ctx context.Context) error { return i.run(ctx, m, inner) }
		}
	}
	err := next(ctx)
	return out, err
}

type metadataKey struct{}

// WithMetadata returns a context whose messages carry one more pair to their handlers,
// in other processes too, and on to the messages that those send.
func WithMetadata(ctx context.Context, key, value string) context.Context {
	all := map[string]string{}
	maps.Copy(all, metadata(ctx))
	all[key] = value
	return context.WithValue(ctx, metadataKey{}, all)
}

// Metadata returns a copy of what [WithMetadata] has added.
func Metadata(ctx context.Context) map[string]string { return maps.Clone(metadata(ctx)) }

func metadata(ctx context.Context) map[string]string {
	all, _ := ctx.Value(metadataKey{}).(map[string]string)
	return all
}
