package bench_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
)

func double(_ context.Context, n int) (int, error) { return 2 * n, nil }

// overChannel is a call as one would write it by hand.
func overChannel(b *testing.B) func() {
	type request struct {
		ctx   context.Context
		n     int
		reply chan int
	}
	requests := make(chan request)
	b.Cleanup(func() { close(requests) })
	go func() {
		for r := range requests {
			n, _ := double(r.ctx, r.n)
			r.reply <- n
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		r := request{ctx, 1000, make(chan int, 1)}
		select {
		case requests <- r:
		case <-ctx.Done():
		}
		select {
		case <-r.reply:
		case <-ctx.Done():
			b.Fatal(ctx.Err())
		}
	}
}

func overBus(b *testing.B, opts ...fxbus.Option) func() {
	bus, endpoint := fxbus.New(), fxbus.NewEndpoint[int, int]("example.com/shop.Numbers.Double")
	_, err := endpoint.Handle(bus, double, opts...)
	require.NoError(b, err)
	return func() {
		if _, err := endpoint.Call(context.Background(), bus, 1000); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkBusCall(b *testing.B) {
	const calls = 10_000
	compare(b, calls,
		contender{"channel", repeat(calls, overChannel(b))},
		contender{"default", repeat(calls, overBus(b))},
		contender{"inline", repeat(calls, overBus(b, fxbus.Inline()))},
	)
}

func BenchmarkBusInline(b *testing.B) {
	call := overBus(b, fxbus.Inline())
	b.ReportAllocs()
	for b.Loop() {
		call()
	}
}
