package fxtest

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
)

// Stub has fn answer every call to an endpoint, in place of any handler that the application has.
func Stub[Req, Res any](endpoint *fxbus.Endpoint[Req, Res], fn func(context.Context, Req) (Res, error)) Option {
	return onBus(endpoint.Handler(fn), fxbus.Override())
}

// Record adds what is published on a topic to a recording.
func Record[T any](topic *fxbus.Topic[T], into *Recording[T]) Option {
	return onBus(topic.Handler(into.add), fxbus.Inline())
}

func onBus(h fxbus.Handler, opt fxbus.Option) Option {
	return With(fx.Invoke(func(bus *fxbus.Bus) error {
		_, err := bus.Serve([]fxbus.Handler{h}, opt)
		return err
	}))
}

// Recording holds the last 10,000 messages of a topic. Its zero value is ready for [Record].
type Recording[T any] struct {
	mu       sync.Mutex
	messages []T
	grown    chan struct{}
}

func (r *Recording[T]) add(_ context.Context, message T) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.messages = append(r.messages[max(0, len(r.messages)+1-maxRecords):], message)
	if r.grown != nil {
		close(r.grown)
		r.grown = nil
	}
	return nil
}

func (r *Recording[T]) look() ([]T, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.grown == nil {
		r.grown = make(chan struct{})
	}
	return slices.Clone(r.messages), r.grown
}

// All returns the messages so far. One that was published in this process is there when Publish returns.
func (r *Recording[T]) All() []T {
	all, _ := r.look()
	return all
}

// Await returns the messages once there are at least n. If that takes 10 s, the test ends.
func (r *Recording[T]) Await(t testing.TB, n int) []T {
	t.Helper()
	for limit := time.After(10 * time.Second); ; {
		all, grown := r.look()
		if len(all) >= n {
			return all
		}
		select {
		case <-grown:
		case <-limit:
			t.Fatalf("fxtest: %d of %d messages have come: %v", len(all), n, all)
		}
	}
}
