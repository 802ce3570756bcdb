package fxbus_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

type step = func(context.Context) error

// worker is a service made of functions, which knows whether it is up.
type worker struct {
	start, run, stop step
	up               atomic.Bool
}

func do(ctx context.Context, fn step) error {
	if fn == nil {
		return nil
	}
	return fn(ctx)
}

func (w *worker) Start(ctx context.Context) error { defer w.up.Store(true); return do(ctx, w.start) }
func (w *worker) Run(ctx context.Context) error   { return do(ctx, w.run) }
func (w *worker) Stop(ctx context.Context) error  { w.up.Store(false); return do(ctx, w.stop) }

func crashesOn(crash chan struct{}) step {
	return func(ctx context.Context) error {
		select {
		case <-crash:
			return errors.New("crash")
		case <-ctx.Done():
			return nil
		}
	}
}

func takes(d time.Duration) step {
	return func(ctx context.Context) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func only(opts ...fx.Option) func(*fxconf.Config) fx.Option {
	return func(*fxconf.Config) fx.Option { return fx.Options(opts...) }
}

// provideFrom supervises a constructor's *worker under a name.
func provideFrom(name string, constructor any, opts ...service.Option) fx.Option {
	return service.Provide(fx.Annotate(constructor, fx.ResultTags(`name:"`+name+`"`)), append(opts, service.Named(name))...)
}

func provide(name string, w *worker, opts ...service.Option) fx.Option {
	return provideFrom(name, func() *worker { return w }, opts...)
}

// audit is a slow subscriber that needs what it uses to be up.
type audit struct {
	t       *testing.T
	uses    []*worker
	handled atomic.Int64
}

func (a *audit) handle(context.Context, int) error {
	time.Sleep(time.Second)
	for i, w := range a.uses {
		assert.True(a.t, w.up.Load(), "a message is handled while service %d is down", i)
	}
	a.handled.Add(1)
	return nil
}

func (a *audit) subscribe(bus *fxbus.Bus) error { return errorOf(numbers.Subscribe(bus, a.handle)) }

func (a *audit) declared(opts ...fxbus.Option) service.Option {
	return fxbus.Subscribes(func(*worker) []fxbus.Handler { return []fxbus.Handler{numbers.Handler(a.handle)} }, opts...)
}

func TestAcceptedMessagesAreHandledBeforeWhatTheirHandlerUsesStops(t *testing.T) {
	type plain struct{}
	for name, wire := range map[string]func(a *audit) fx.Option{
		"in an invoke": func(a *audit) fx.Option {
			return fx.Invoke(func(bus *fxbus.Bus, _ *worker) error { return a.subscribe(bus) })
		},
		"in a plain constructor": func(a *audit) fx.Option {
			return fx.Options(fx.Invoke(func(plain) {}), fx.Provide(func(bus *fxbus.Bus, _ *worker) (plain, error) { return plain{}, a.subscribe(bus) }))
		},
		"in a service's constructor": func(a *audit) fx.Option {
			a.uses = append(a.uses, &worker{})
			return provideFrom("audit", func(bus *fxbus.Bus, _ *worker) (*worker, error) { return a.uses[1], a.subscribe(bus) })
		},
		"in a Start": func(a *audit) fx.Option {
			return provideFrom("audit", func(bus *fxbus.Bus, _ *worker) *worker {
				return &worker{start: func(context.Context) error { return a.subscribe(bus) }}
			})
		},
		"in a hook": func(a *audit) fx.Option {
			return fx.Invoke(func(lc fx.Lifecycle, bus *fxbus.Bus, _ *worker) {
				lc.Append(fx.StartHook(func() error { return a.subscribe(bus) }))
			})
		},
		"declared": func(a *audit) fx.Option {
			a.uses = append(a.uses, &worker{})
			return provideFrom("audit", func(*worker) *worker { return a.uses[1] }, a.declared())
		},
	} {
		db := map[string]func(w *worker) fx.Option{
			"a service": func(w *worker) fx.Option { return service.Provide(func() *worker { return w }) },
			"a hook": func(w *worker) fx.Option {
				return fx.Options(fx.Invoke(func(*worker) {}), fx.Provide(func(lc fx.Lifecycle) *worker { lc.Append(fx.StartStopHook(w.Start, w.Stop)); return w }))
			},
		}
		for kind, provideDB := range db {
			t.Run(name+", on "+kind, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					var bus *fxbus.Bus
					a := &audit{t: t, uses: []*worker{{}}}
					lastWord := provideFrom("publisher", func(bus *fxbus.Bus) *worker {
						return &worker{stop: func(ctx context.Context) error { time.Sleep(5 * time.Second); return numbers.Publish(ctx, bus, 0) }}
					})
					app := fxtest.New(t, only(provideDB(a.uses[0]), lastWord, wire(a)), fxtest.Populate(&bus))
					for round := range 2 {
						app.Start()
						for n := range 3 {
							require.NoError(t, numbers.Publish(t.Context(), bus, n))
						}
						app.Stop()
						assert.EqualValues(t, 4*(round+1), a.handled.Load())
						assert.ErrorIs(t, numbers.Publish(t.Context(), bus, 0), fxbus.ErrStopped)
					}
				})
			})
		}
	}
}

func TestAServiceThatSubscribesInItsStartHandlesItsBacklogBeforeItsStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		a := &audit{t: t, uses: []*worker{{}}}
		a.uses[0].start = func(context.Context) error { return a.subscribe(bus) }
		app := fxtest.Start(t, only(provideFrom("audit", func(*fxbus.Bus) *worker { return a.uses[0] })), fxtest.Populate(&bus))
		require.NoError(t, errors.Join(numbers.Publish(t.Context(), bus, 1), numbers.Publish(t.Context(), bus, 2)))
		app.Stop()
		assert.EqualValues(t, 2, a.handled.Load())
	})
}

func TestADeclaredSubscriberMissesNothingBeforeItsStartOrDuringARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		crash := make(chan struct{})
		w := &worker{start: func(context.Context) error { time.Sleep(5 * time.Second); return nil }, run: crashesOn(crash)}
		a := &audit{t: t, uses: []*worker{w}}
		app := fxtest.Start(t, only(
			provide("publisher", &worker{start: func(ctx context.Context) error { return numbers.Publish(ctx, bus, 1) }}),
			provide("audit", w, a.declared(), service.NonCritical(), service.Restart(service.RestartPolicy{Budget: 1})),
		), fxtest.Populate(&bus), fxtest.MayFail("audit"))
		crash <- struct{}{}
		time.Sleep(3 * time.Second)
		require.NoError(t, numbers.Publish(t.Context(), bus, 2))
		time.Sleep(10 * time.Second)
		assert.EqualValues(t, 2, a.handled.Load())

		crash <- struct{}{}
		synctest.Wait()
		err := numbers.Publish(t.Context(), bus, 3)
		require.ErrorIs(t, err, fxbus.ErrStopped)
		require.EqualError(t, err, "fxbus: numbers: its subscriber has stopped")
		require.NoError(t, app.TryStop())
	})
}

func TestWhatWaitedForASubscriberThatNeverRunsIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		fails := &worker{start: func(ctx context.Context) error { return errors.Join(numbers.Publish(ctx, bus, 1), errors.New("no")) }}
		app := fxtest.Start(t, only(provide("audit", fails, new(audit).declared(), service.NonCritical())), fxtest.Populate(&bus), fxtest.MayFail("audit"))
		assert.Contains(t, fmt.Sprint(app.Logs()), "publications that waited for their subscriber to run: 1")
	})
}

func TestAHandMadeSubscriptionWaitsOutTheRestartOfWhatItUses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		crash := make(chan struct{})
		a := &audit{t: t, uses: []*worker{{run: crashesOn(crash)}}}
		app := fxtest.Start(t, only(
			service.Provide(func() *worker { return a.uses[0] }, service.Named("db"), service.Restart(service.RestartPolicy{Dependants: true, Backoff: time.Minute})),
			fx.Invoke(func(bus *fxbus.Bus, _ *worker) error { return a.subscribe(bus) }),
		), fxtest.Populate(&bus), fxtest.MayFail("db"))
		require.NoError(t, numbers.Publish(t.Context(), bus, 1))
		crash <- struct{}{}
		time.Sleep(5 * time.Second)
		require.NoError(t, numbers.Publish(t.Context(), bus, 2))
		time.Sleep(time.Hour)
		require.NoError(t, app.TryStop())
		assert.EqualValues(t, 2, a.handled.Load())
	})
}

func TestMessagesPassThroughAChainOfSubscribersAsTheApplicationStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		forward := func(from, to *fxbus.Topic[int]) service.Option {
			return fxbus.Subscribes(func(*worker) []fxbus.Handler {
				return []fxbus.Handler{from.Handler(func(ctx context.Context, n int) error { time.Sleep(time.Second); return to.Publish(ctx, bus, n) })}
			})
		}
		first, second, a := numbers.With(fxbus.Prefix("1")), numbers.With(fxbus.Prefix("2")), &audit{t: t}
		app := fxtest.Start(t, only(provide("last", &worker{}, a.declared()), provide("first", &worker{}, forward(first, second)),
			provide("second", &worker{}, forward(second, numbers))), fxtest.Populate(&bus), fxtest.With(
			provide("unrelated", &worker{stop: takes(20 * time.Second)}, fxbus.Subscribes(func(*worker) []fxbus.Handler { return []fxbus.Handler{double.Handler(twice)} }))))
		for n := range 25 {
			require.NoError(t, first.Publish(t.Context(), bus, n))
		}
		app.Stop()
		assert.EqualValues(t, 25, a.handled.Load())
	})
}

func TestAPublisherThatItsSubscriberNeedsIsRefusedAndTheStopIsStillClean(t *testing.T) {
	var refusal error
	app := fxtest.Start(t, only(
		service.Provide(func(bus *fxbus.Bus) *worker {
			return &worker{stop: func(ctx context.Context) error { refusal = numbers.Publish(ctx, bus, 1); return refusal }}
		}),
		provideFrom("audit", func(*worker) *worker { return &worker{} }, new(audit).declared())))
	require.NoError(t, app.TryStop())
	assert.ErrorIs(t, refusal, fxbus.ErrStopped)
	assert.Contains(t, fmt.Sprint(app.Logs()), "a message came too late")
}

func TestAStuckHandlerIsBlamedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		app := fxtest.Start(t, only(service.Provide(func() *worker { return &worker{} }), fx.Invoke(func(bus *fxbus.Bus, _ *worker) error {
			return errorOf(numbers.Subscribe(bus, func(ctx context.Context, n int) error { return errorOf(sleep(ctx, n)) }))
		})), fxtest.Populate(&bus))
		require.NoError(t, numbers.Publish(t.Context(), bus, 100))
		assert.EqualError(t, app.TryStop(), "stop failed: the subscription to numbers: fxbus: numbers: unfinished messages: 1: context deadline exceeded")
		time.Sleep(time.Hour)
	})
}

func TestSubscribesRefusesWhatCannotWork(t *testing.T) {
	for want, option := range map[string]service.Option{
		"a function that takes the service, a *fxbus_test.worker": fxbus.Subscribes(func(*audit) []fxbus.Handler { return nil }),
		"Timeout has no effect on a subscription":                 new(audit).declared(fxbus.Timeout(time.Second)),
	} {
		_, err := fxtest.TryNew(t, only(provide("audit", &worker{}, option)))
		assert.ErrorContains(t, err, want)
	}
	err := fx.New(fx.NopLogger, service.Module(), provide("audit", &worker{}, new(audit).declared())).Err()
	assert.ErrorContains(t, err, "which fxbus.Module provides")
}

func TestAServersRequestsHaveTheBusUntilItHasStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bus *fxbus.Bus
		drains := func(ctx context.Context) error { time.Sleep(time.Second); return errorOf(double.Call(ctx, bus, 1)) }
		app := fxtest.Start(t, only(provide("server", &worker{stop: drains}, service.InPhase(service.PhaseServe)),
			fx.Invoke(func(bus *fxbus.Bus) error { return errorOf(double.Handle(bus, twice)) })), fxtest.Populate(&bus))
		require.NoError(t, app.TryStop())
		assert.Empty(t, app.Logged("too late"))
	})
}

func TestAServiceThatStartsAgainCanCallAHandMadeHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		crash := make(chan struct{})
		app := fxtest.Start(t, only(
			service.Provide(func() *worker { return &worker{run: crashesOn(crash)} }, service.Named("db"), service.Restart(service.RestartPolicy{Dependants: true})),
			provideFrom("caller", func(bus *fxbus.Bus, _ *worker) (*worker, error) {
				return &worker{start: func(ctx context.Context) error { return errorOf(double.Call(ctx, bus, 1)) }}, errorOf(double.Handle(bus, twice))
			})), fxtest.MayFail("db"))
		crash <- struct{}{}
		time.Sleep(time.Minute)
		assert.True(t, app.Supervisor().Readiness(t.Context()).OK)
	})
}

func TestAPublisherThatIsStoppedWhileItWaitsForRoomHasNotFailed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		floods := func(bus *fxbus.Bus) *worker {
			return &worker{run: func(ctx context.Context) (err error) {
				for err == nil {
					err = numbers.Publish(ctx, bus, 1)
				}
				return err
			}}
		}
		app := fxtest.Start(t, only(provideFrom("publisher", floods), provide("audit", &worker{}, (&audit{t: t}).declared(fxbus.Queue(2)))))
		time.Sleep(time.Second / 2)
		assert.NoError(t, app.TryStop())
	})
}

func TestSubscribesFindsItsServiceAmongSeveralResults(t *testing.T) {
	var bus *fxbus.Bus
	broken := fxbus.Subscribes(func(*worker) []fxbus.Handler {
		return []fxbus.Handler{double.Handler(twice), numbers.Handler(func(context.Context, int) error { return (*fs.PathError)(nil) })}
	})
	app := fxtest.Start(t, only(service.Provide(func() (*audit, *worker) { return &audit{}, &worker{} }, broken)), fxtest.Populate(&bus))
	assert.Equal(t, 2, must(double.Call(t.Context(), bus, 1)))
	require.NoError(t, numbers.Publish(t.Context(), bus, 1))
	app.Stop()
	assert.Len(t, app.Logged("a subscriber failed"), 1, "even with an error whose methods panic")
}
