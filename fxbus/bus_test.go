package fxbus_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxregistry/service"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	double  = fxbus.NewEndpoint[int, int]("double")
	numbers = fxbus.NewTopic[int]("numbers")

	deliveries = map[string][]fxbus.Option{"concurrent": nil, "one at a time": {fxbus.OneAtATime()}, "inline": {fxbus.Inline()}}
)

func twice(_ context.Context, n int) (int, error) { return 2 * n, nil }

// sleep takes n seconds, whatever its context says.
func sleep(_ context.Context, n int) (int, error) {
	time.Sleep(time.Duration(n) * time.Second)
	return n, nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error { return err }

// onBus runs a test in fake time, and stops the bus afterwards.
func onBus(t *testing.T, test func(t *testing.T, bus *fxbus.Bus, log *bytes.Buffer)) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		bus := fxbus.New(fxbus.Logger(slog.New(slog.NewTextHandler(&log, nil))))
		test(t, bus, &log)
		require.NoError(t, bus.Stop(t.Context()))
	})
}

func TestErrorsAndPanicsReachTheCallerAndTheHandlerGoesOn(t *testing.T) {
	odd := errors.New("odd")
	for name, opts := range deliveries {
		onBus(t, func(t *testing.T, bus *fxbus.Bus, log *bytes.Buffer) {
			must(double.Handle(bus, func(_ context.Context, n int) (int, error) {
				switch n {
				case 0:
					panic("zero")
				case 1:
					return 0, fmt.Errorf("1: %w", odd)
				case 3:
					runtime.Goexit()
				}
				return 2 * n, nil
			}, opts...))
			var panicked *service.PanicError
			require.ErrorAs(t, errorOf(double.Call(t.Context(), bus, 0)), &panicked, name)
			assert.Contains(t, log.String(), "bus_test.go")
			require.ErrorIs(t, errorOf(double.Call(t.Context(), bus, 1)), odd)
			if name != "inline" {
				require.ErrorContains(t, errorOf(double.Call(t.Context(), bus, 3)), "exited")
			}
			assert.Equal(t, 4, must(double.Call(t.Context(), bus, 2)))
		})
	}
}

func TestHandlersTakeTurnsAndWithoutAnyACallFailsAtOnce(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		began := time.Now()
		subs := []*fxbus.Subscription{must(double.Handle(bus, twice)), must(double.Handle(bus, func(context.Context, int) (int, error) { return 0, nil }))}
		var got []int
		for i := range 6 {
			got = append(got, must(double.Call(t.Context(), bus, 1)))
			if i == 3 {
				require.NoError(t, subs[0].Stop(t.Context()))
			}
		}
		assert.Equal(t, []int{2, 0, 2, 0, 0, 0}, got)
		require.NoError(t, subs[1].Stop(t.Context()))
		err := errorOf(double.Call(t.Context(), bus, 1))
		require.ErrorIs(t, err, fxbus.ErrNoHandler)
		assert.EqualError(t, err, "fxbus: double: nothing handles this address")
		assert.Zero(t, time.Since(began))
		assert.Empty(t, bus.Addresses())
	})
}

func TestTwoTypesAtOneAddressNameBothUsers(t *testing.T) {
	bus := fxbus.New()
	must(double.Handle(bus, twice))
	text, topic := fxbus.NewEndpoint[string, int]("double"), fxbus.NewTopic[int]("double")
	for _, err := range []error{
		errorOf(text.Handle(bus, func(context.Context, string) (int, error) { return 0, nil })),
		errorOf(text.Call(t.Context(), bus, "")),
		errorOf(bus.Serve([]fxbus.Handler{numbers.Handler(func(context.Context, int) error { return nil }), topic.Handler(func(context.Context, int) error { return nil })})),
		topic.Publish(t.Context(), bus, 1),
	} {
		assert.Regexp(t, `^fxbus: double: it is used as Endpoint\[int, int\] \(\S+/bus_test.go:\d\d\) and as (Topic\[int\]|Endpoint\[string, int\]) \(\S+/bus_test.go:\d{3}\)`, err)
	}
	assert.Equal(t, []fxbus.AddressInfo{{Address: "double", Type: "Endpoint[int, int]", Handlers: 1}}, bus.Addresses())
	assert.ErrorContains(t, errorOf(double.Handle(bus, nil)), "nil")
	assert.ErrorContains(t, errorOf(fxbus.NewEndpoint[int, int]("").Handle(bus, twice)), "empty")
}

func TestATopicAndAnEndpointOfTheSameFunctionTypeDoNotMeet(t *testing.T) {
	bus := fxbus.New()
	must(numbers.Subscribe(bus, func(context.Context, int) error { return nil }))
	assert.ErrorContains(t, errorOf(fxbus.NewEndpoint[int, struct{}]("numbers").Call(t.Context(), bus, 1)), "it is used as Topic[int]")
}

func TestRawJSONMeetsAnyTypes(t *testing.T) {
	bus := fxbus.New()
	must(double.Handle(bus, twice))
	raw := fxbus.NewEndpoint[json.RawMessage, json.RawMessage]("double")
	assert.Equal(t, "42", string(must(raw.Call(t.Context(), bus, []byte("21")))))
	require.ErrorIs(t, errorOf(raw.Call(t.Context(), bus, []byte(`"x"`))), fxbus.ErrBadMessage)

	var seen string
	must(fxbus.NewTopic[json.RawMessage]("numbers").Subscribe(bus, func(_ context.Context, m json.RawMessage) error { seen = string(m); return nil }, fxbus.Inline()))
	require.NoError(t, numbers.Publish(t.Context(), bus, 7))
	assert.Equal(t, "7", seen)
}

func TestTimeoutsHoldAgainstAHandlerThatIgnoresThem(t *testing.T) {
	for _, name := range []string{"concurrent", "one at a time"} {
		onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
			must(double.Handle(bus, sleep, deliveries[name]...))
			waits := func(e *fxbus.Endpoint[int, int], deadline time.Duration) time.Duration {
				ctx, began := t.Context(), time.Now()
				if deadline > 0 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, deadline)
					defer cancel()
				}
				err := errorOf(e.Call(ctx, bus, 3600))
				require.ErrorIs(t, err, context.DeadlineExceeded)
				require.ErrorContains(t, err, "double")
				return time.Since(began)
			}
			quick := double.With(fxbus.Timeout(time.Second))
			assert.Equal(t, []time.Duration{30 * time.Second, time.Minute, time.Second, time.Millisecond},
				[]time.Duration{waits(double, 0), waits(double, time.Minute), waits(quick, time.Minute), waits(quick, time.Millisecond)})
		})
	}
}

func TestDeliveryModes(t *testing.T) {
	for name, want := range map[string]time.Duration{"concurrent": time.Second, "one at a time": 10 * time.Second} {
		onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
			must(bus.Serve([]fxbus.Handler{double.Handler(sleep), double.With(fxbus.Prefix("other-")).Handler(sleep)}, deliveries[name]...))
			began := time.Now()
			var callers sync.WaitGroup
			for i := range 10 {
				callers.Go(func() { must(double.With(fxbus.Prefix([]string{"", "other-"}[i%2])).Call(t.Context(), bus, 1)) })
			}
			callers.Wait()
			assert.Equal(t, want, time.Since(began))
		})
	}
	bus := fxbus.New()
	must(double.Handle(bus, twice, fxbus.Inline()))
	assert.Zero(t, testing.AllocsPerRun(100, func() { must(double.Call(context.Background(), bus, 1000)) }))
}

func TestEverySubscriberGetsEachMessageInThePublishersOrder(t *testing.T) {
	bus := fxbus.New(fxbus.Queue(8))
	var got [3][4][]int
	for i := range got {
		must(numbers.Subscribe(bus, func(_ context.Context, n int) error {
			got[i][n%4] = append(got[i][n%4], n)
			return nil
		}))
	}
	var (
		want       [4][]int
		publishers sync.WaitGroup
	)
	for p := range want {
		publishers.Go(func() {
			for n := p; n < 2000; n += 4 {
				want[p] = append(want[p], n)
				assert.NoError(t, numbers.Publish(t.Context(), bus, n))
			}
		})
	}
	publishers.Wait()
	require.NoError(t, bus.Stop(t.Context()))
	assert.Equal(t, [3][4][]int{want, want, want}, got)
}

func TestASubscribersTroubleIsLoggedAndItOutlivesThePublisher(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, log *bytes.Buffer) {
		must(numbers.Subscribe(bus, func(ctx context.Context, n int) error {
			time.Sleep(time.Second)
			if n == 0 {
				panic("zero")
			}
			return fmt.Errorf("ended: %v, from: %s", ctx.Err(), fxbus.Metadata(ctx)["from"]) //nolint:errorlint // it is nil
		}))
		ctx, cancel := context.WithCancel(fxbus.WithMetadata(t.Context(), "from", "me"))
		numbers.Notify(ctx, bus, 0)
		numbers.Notify(ctx, bus, 1)
		cancel()
		require.NoError(t, bus.Stop(t.Context()))
		numbers.Notify(ctx, bus, 2)
		assert.Regexp(t, `^.*panicked.*zero.*\n.*ended: <nil>, from: me.*\n.*publication failed.*stopped"\n$`, log.String())
	})
}

func TestAFullQueueMakesTheSenderWaitAndThenTellsIt(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		var prompt atomic.Int32
		must(numbers.Subscribe(bus, func(ctx context.Context, n int) error { return errorOf(sleep(ctx, n)) }, fxbus.Queue(1)))
		must(numbers.Subscribe(bus, func(context.Context, int) error { prompt.Add(1); return nil }))
		began := time.Now()
		require.NoError(t, numbers.Publish(t.Context(), bus, 5))
		require.NoError(t, numbers.Publish(t.Context(), bus, 100))
		assert.Equal(t, 5*time.Second, time.Since(began))
		require.ErrorIs(t, numbers.Publish(t.Context(), bus, 1), fxbus.ErrFull)
		assert.EqualValues(t, 3, prompt.Load())

		must(double.Handle(bus, sleep, fxbus.Queue(1)))
		require.NotErrorIs(t, errorOf(double.Call(t.Context(), bus, 100)), fxbus.ErrFull)
		require.ErrorIs(t, errorOf(double.Call(t.Context(), bus, 1)), fxbus.ErrFull)
	})
}

func TestStoppingFinishesWhatWasAcceptedAndRefusesTheRest(t *testing.T) {
	for _, opts := range deliveries {
		onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
			must(double.Handle(bus, sleep, opts...))
			var all sync.WaitGroup
			for range 3 {
				all.Go(func() { assert.NoError(t, errorOf(double.Call(t.Context(), bus, 2))) })
			}
			synctest.Wait()
			began := time.Now()
			all.Go(func() {
				assert.NoError(t, bus.Stop(t.Context()))
				assert.GreaterOrEqual(t, time.Since(began), 2*time.Second)
			})
			synctest.Wait()
			require.ErrorIs(t, errorOf(double.Call(t.Context(), bus, 0)), fxbus.ErrStopped)
			require.ErrorIs(t, errorOf(double.Handle(bus, twice)), fxbus.ErrStopped)
			all.Wait()
		})
	}
}

func TestStopCountsWhatItGivesUpOn(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		var begun atomic.Int32
		sub := must(numbers.Subscribe(bus, func(ctx context.Context, _ int) error { begun.Add(1); <-ctx.Done(); return nil }))
		for n := range 3 {
			require.NoError(t, numbers.Publish(t.Context(), bus, n))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorContains(t, sub.Stop(ctx), "numbers: unfinished messages: 3")
		require.NoError(t, sub.Stop(t.Context()))
		assert.EqualValues(t, 1, begun.Load())
	})
}

func TestNoCallIsLostWhileHandlersComeAndGo(t *testing.T) {
	bus := fxbus.New()
	must(double.Handle(bus, twice))
	var all sync.WaitGroup
	for _, opts := range deliveries {
		all.Go(func() {
			for range 300 {
				assert.NoError(t, must(double.Handle(bus, twice, opts...)).Stop(t.Context()))
			}
		})
		all.Go(func() {
			for n := range 3000 {
				assert.Equal(t, 2*n, must(double.Call(t.Context(), bus, n)))
			}
		})
	}
	all.Wait()
}

func TestInterceptors(t *testing.T) {
	bus := fxbus.New()
	var trail []string
	note := func(name string) fxbus.Interceptor {
		return func(ctx context.Context, m fxbus.Message, next func(context.Context) error) error {
			trail = append(trail, fmt.Sprint(name, m, fxbus.Metadata(ctx)["last"]))
			return next(fxbus.WithMetadata(ctx, "last", name))
		}
	}
	bus.Intercept(note("all"))
	bus.Intercept(func(ctx context.Context, _ fxbus.Message, next func(context.Context) error) error {
		if err := next(ctx); err == nil {
			return nil
		}
		return next(ctx)
	}, "dou*")
	bus.Intercept(note("never"), "dou", "x*")
	bus.InterceptHandlers(note("handler"), "double")
	must(double.Handle(bus, func(context.Context, int) (int, error) { return 0, errors.New("flaky") }))
	must(double.Handle(bus, twice))

	assert.Equal(t, 4, must(double.Call(t.Context(), bus, 2)))
	require.NoError(t, numbers.Publish(t.Context(), bus, 3))
	assert.Equal(t, []string{"all{double false 2}", "handler{double false 2}all", "handler{double false 2}all", "all{numbers true 3}"}, trail)
}

func TestAnOptionInTheWrongPlaceIsAnError(t *testing.T) {
	bus := fxbus.New()
	defer func() { require.NoError(t, bus.Stop(t.Context())) }()
	must(double.Handle(bus, twice))
	must(numbers.Subscribe(bus, func(context.Context, int) error { return nil }))
	for want, err := range map[string]error{
		"OneAtATime has no effect on a sender; give it to Handle": errorOf(double.With(fxbus.OneAtATime()).Handle(bus, twice)),
		"Inline has no effect on a sender":                        errorOf(double.With(fxbus.Inline()).Call(t.Context(), bus, 1)),
		"Queue has no effect on a sender":                         numbers.With(fxbus.Queue(1)).Publish(t.Context(), bus, 1),
		"Timeout has no effect on a subscription":                 errorOf(double.Handle(bus, twice, fxbus.Timeout(time.Second))),
		"Prefix has no effect on the bus":                         errorOf(double.Handle(fxbus.New(fxbus.Prefix("p")), twice)),
	} {
		assert.ErrorContains(t, err, want)
	}
}

func TestAHandoverLosesNoMessage(t *testing.T) {
	var (
		bus      = fxbus.New()
		received atomic.Int64 // the latest number
		done     atomic.Bool
		senders  sync.WaitGroup
	)
	serve := func() *fxbus.Subscription {
		note := func(_ context.Context, n int) error { received.Store(int64(n)); return nil }
		return must(bus.Serve([]fxbus.Handler{double.Handler(twice), numbers.Handler(note)}, fxbus.Inline()))
	}
	old := serve()
	senders.Go(func() {
		for n := 1; !done.Load() && !t.Failed(); n++ {
			assert.NoError(t, errorOf(double.Call(t.Context(), bus, n)))
			assert.NoError(t, numbers.Publish(t.Context(), bus, n))
			assert.EqualValues(t, n, received.Load())
		}
	})
	for range 30_000 {
		next := serve()
		require.NoError(t, old.Stop(t.Context()))
		old = next
	}
	done.Store(true)
	senders.Wait()
}

func TestAPublicationIsDeliveredOrRefusedWhileTheBusStops(t *testing.T) {
	bus := fxbus.New()
	for range 2000 {
		require.NoError(t, bus.Start(t.Context()))
		var handled atomic.Int64
		must(numbers.Subscribe(bus, func(context.Context, int) error { handled.Add(1); return nil }))
		stopped := make(chan error)
		go func() { stopped <- bus.Stop(t.Context()) }()
		accepted := 0
		for numbers.Publish(t.Context(), bus, 1) == nil {
			accepted++
		}
		require.NoError(t, <-stopped)
		require.EqualValues(t, accepted, handled.Load())
	}
}

func TestAHandlersContextIsAnOrdinaryOne(t *testing.T) {
	onBus(t, func(t *testing.T, bus *fxbus.Bus, _ *bytes.Buffer) {
		contexts := make(chan context.Context, 1)
		must(double.Handle(bus, func(ctx context.Context, n int) (int, error) {
			contexts <- ctx
			return sleep(ctx, n)
		}))
		must(double.Call(t.Context(), bus, 0))
		require.ErrorIs(t, (<-contexts).Err(), context.Canceled, "after the reply")

		left := errors.New("the caller has left")
		ctx, cancel := context.WithCancelCause(t.Context())
		time.AfterFunc(time.Second, func() { cancel(left) })
		require.ErrorIs(t, errorOf(double.Call(ctx, bus, 2)), context.Canceled)
		require.ErrorIs(t, context.Cause(<-contexts), left)

		go func() { assert.ErrorIs(t, errorOf(double.Call(t.Context(), bus, 100)), context.DeadlineExceeded) }()
		began := time.Now()
		derived, release := context.WithCancel(<-contexts)
		defer release()
		<-derived.Done()
		assert.ErrorIs(t, derived.Err(), context.DeadlineExceeded)
		assert.Equal(t, 30*time.Second, time.Since(began))
	})
}

func TestNoTimerKeepsAStoppedBusInMemory(t *testing.T) {
	stopped := func() weak.Pointer[fxbus.Bus] {
		bus, echo := fxbus.New(), fxbus.NewEndpoint[int, int]("echo")
		_, err := echo.Handle(bus, func(_ context.Context, n int) (int, error) { return n, nil })
		require.NoError(t, err)
		_, err = echo.Call(context.Background(), bus, 1)
		require.NoError(t, err)
		require.NoError(t, bus.Stop(t.Context()))
		return weak.Make(bus)
	}()
	assert.Eventually(t, func() bool {
		runtime.GC()
		return stopped.Value() == nil
	}, 3*time.Second, time.Millisecond)
}
