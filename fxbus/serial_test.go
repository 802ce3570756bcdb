package fxbus_test

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

// relay passes a call on along the addresses that it is given.
func relay(bus *fxbus.Bus, address string, opts ...fxbus.Option) *fxbus.Endpoint[[]string, int] {
	e := fxbus.NewEndpoint[[]string, int](address)
	must(e.Handle(bus, func(ctx context.Context, route []string) (int, error) {
		time.Sleep(time.Millisecond)
		if len(route) == 0 {
			return 1, nil
		}
		return fxbus.NewEndpoint[[]string, int](route[0]).Call(ctx, bus, route[1:])
	}, opts...))
	return e
}

func TestSerialHandlersThatWaitForEachOtherGetAnError(t *testing.T) {
	for name, c := range map[string]struct {
		routes    [][]string
		deadlocks int
	}{
		"itself":                       {[][]string{{"a", "a"}}, 1},
		"through another":              {[][]string{{"a", "b", "a"}}, 1},
		"through a concurrent handler": {[][]string{{"a", "concurrent", "inline", "a"}}, 1},
		"two calls that cross":         {[][]string{{"a", "b"}, {"b", "a"}}, 1},
		"three in a ring":              {[][]string{{"a", "b"}, {"b", "c"}, {"c", "concurrent", "a"}}, 1},
		"a queue is no cycle":          {[][]string{{"a", "c"}, {"b", "c"}, {"a", "b", "c"}}, 0},
	} {
		onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
			relay(bus, "concurrent")
			relay(bus, "inline", fxbus.Inline())
			serial := map[string]*fxbus.Endpoint[[]string, int]{}
			for _, address := range []string{"a", "b", "c"} {
				serial[address] = relay(bus, address, fxbus.OneAtATime())
			}
			var (
				calls     sync.WaitGroup
				deadlocks atomic.Int64
			)
			began := time.Now()
			for _, route := range c.routes {
				calls.Go(func() {
					if _, err := serial[route[0]].Call(t.Context(), bus, route[1:]); err != nil {
						assert.ErrorIs(t, err, fxbus.ErrDeadlock, name)
						deadlocks.Add(1)
					}
				})
			}
			calls.Wait()
			assert.EqualValues(t, c.deadlocks, deadlocks.Load(), name)
			assert.Less(t, time.Since(began), 10*time.Millisecond, name)
		})
	}
}

func TestAGoroutineThatAHandlerLeavesBehindMayCallIt(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		result := make(chan error)
		must(bus.Serve([]fxbus.Handler{double.Handler(twice), numbers.Handler(func(ctx context.Context, n int) error {
			if n == 3 {
				ctx = context.WithoutCancel(ctx)
			}
			go func() { result <- errorOf(double.Call(ctx, bus, n)) }()
			time.Sleep(time.Duration(n*n) * 200 * time.Millisecond)
			return nil
		})}, fxbus.OneAtATime()))
		for _, c := range []struct {
			n    int
			want error
		}{{1, nil}, {3, nil}, {2, fxbus.ErrDeadlock}} { // the last cannot be told from a handler that waits for it
			require.NoError(t, numbers.Publish(t.Context(), bus, c.n))
			assert.ErrorIs(t, <-result, c.want)
		}
	})
}

func TestASubscriberThatFillsItsOwnQueueIsToldSo(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		result, began := make(chan error), time.Now()
		must(numbers.Subscribe(bus, func(ctx context.Context, n int) error { result <- numbers.Publish(ctx, bus, n); return nil }, fxbus.Queue(1)))
		require.NoError(t, numbers.Publish(t.Context(), bus, 1))
		err := <-result
		assert.True(t, errors.Is(err, fxbus.ErrFull) && errors.Is(err, fxbus.ErrDeadlock), err)
		assert.Less(t, time.Since(began), time.Second)
	})
}

func TestOneAtATimeHoldsAcrossAServicesSubscriptionsAndItsRestarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			bus    *fxbus.Bus
			inside atomic.Int64
		)
		touch := func(ctx context.Context, seconds int) (int, error) {
			assert.EqualValues(t, 1, inside.Add(1))
			defer inside.Add(-1)
			return sleep(ctx, seconds)
		}
		serves := func(e *fxbus.Endpoint[int, int]) service.Option {
			return fxbus.Subscribes(func(*worker) []fxbus.Handler { return []fxbus.Handler{e.Handler(touch)} }, fxbus.OneAtATime())
		}
		other, crash := double.With(fxbus.Prefix("other-")), make(chan struct{})
		fxtest.Start(t, only(provide("ledger", &worker{run: crashesOn(crash)}, serves(double), serves(other),
			service.Restart(service.RestartPolicy{}), service.StopTimeout(2*time.Second))), fxtest.Populate(&bus), fxtest.MayFail("ledger"))

		var calls sync.WaitGroup
		calls.Go(func() { must(double.Call(t.Context(), bus, 1)) })
		calls.Go(func() { must(other.Call(t.Context(), bus, 1)) })
		calls.Wait()

		calls.Go(func() { must(double.Call(t.Context(), bus, 20)) }) // it outlasts the restart
		synctest.Wait()
		crash <- struct{}{}
		time.Sleep(5 * time.Second)
		assert.Equal(t, 1, must(other.Call(t.Context(), bus, 1)))
		calls.Wait()
	})
}
