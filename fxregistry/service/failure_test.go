package service_test

import (
	"context"
	"errors"
	"net/http"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func panics(context.Context) error { panic("oh no") }

func needsLiveContext(ctx context.Context) error { return ctx.Err() }

func TestAFailedStartIsRolledBack(t *testing.T) {
	for want, bad := range map[string]func(*testing.T) step{
		"boom":                                   func(*testing.T) step { return failsAfter(time.Second) },
		"panic: oh no":                           func(*testing.T) step { return panics },
		"its goroutine":                          func(*testing.T) step { return func(context.Context) error { runtime.Goexit(); return nil } },
		"not ready after 3s; waiting on it: api": hangs,
		"not ready after 3s":                     func(*testing.T) step { return takes(time.Hour) },
	} {
		t.Run(want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j journal
				began := time.Now()
				a := build(t,
					j.provide(fake{name: "db", stop: needsLiveContext}, nil),
					j.provide(fake{name: "slow", start: takes(time.Minute)}, on("db")),
					j.provide(fake{name: "orders", start: bad(t)}, on("db"), service.StartTimeout(3*time.Second)),
					j.provide(fake{name: "api"}, on("orders")),
				)
				err := a.Start(t.Context())
				require.ErrorContains(t, err, "start failed: orders: "+want)
				assert.NotContains(t, err.Error(), "stop failed")
				assert.Less(t, time.Since(began), 4*time.Second, "the slow start is cancelled")
				require.NoError(t, a.Stop(t.Context()))
				assert.Equal(t, on("+db", "-db"), j.all())
				assert.Equal(t, service.StateFailed, a.status("orders").State)
				assert.Equal(t, service.StateTerminated, a.status("slow").State)
				assert.Equal(t, service.StateNew, a.status("api").State)
			})
		})
	}
}

func TestAStartErrorWrapsItsCause(t *testing.T) {
	var j journal
	assert.ErrorIs(t, build(t, j.provide(fake{name: "a", start: failsAfter(0)}, nil)).Start(t.Context()), errBoom)
	panicked, ok := errors.AsType[*service.PanicError](build(t, j.provide(fake{name: "a", start: panics}, nil)).Start(t.Context()))
	require.True(t, ok)
	assert.Contains(t, string(panicked.Stack), "failure_test.go")
}

func TestTheOverallDeadlineNamesTheServiceAndRollsBackInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := build(t, j.provide(fake{name: "db", stop: needsLiveContext}, nil), j.provide(fake{name: "orders", start: hangs(t)}, on("db")))
		err := a.Start(within(t, 10*time.Second))
		require.EqualError(t, err, "start failed: orders: not ready after 9s; the limit is set by fx.StartTimeout")
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, on("+db", "-db"), j.all())
	})
}

func TestStopWaitsForTheRollbackOfACancelledStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		stubborn := func(context.Context) error { time.Sleep(3 * time.Second); return nil }
		a := build(t, j.provide(fake{name: "db"}, nil), j.provide(fake{name: "stubborn", start: stubborn}, on("db")), j.provide(fake{name: "api"}, on("stubborn")))
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		require.ErrorIs(t, a.Start(ctx), context.Canceled)
		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, on("+db", "+stubborn", "-stubborn", "-db"), j.all())
		assert.ErrorContains(t, a.Supervisor.Err(), "still starting: stubborn")
	})
}

func TestAStartThatSucceedsAfterItWasAbandonedIsStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		late := func(context.Context) error { time.Sleep(time.Minute); return nil }
		require.Error(t, build(t, j.provide(fake{name: "late", start: late}, nil, service.StartTimeout(time.Second))).Start(t.Context()))
		assert.Empty(t, j.all())
		time.Sleep(time.Hour)
		assert.Equal(t, on("+late", "-late"), j.all())
	})
}

func TestABadStopIsNamedAndTheRestAreStillStopped(t *testing.T) {
	for want, bad := range map[string]func(*testing.T) fake{
		"boom":                           func(*testing.T) fake { return fake{stop: failsAfter(0)} },
		"panic: oh no":                   func(*testing.T) fake { return fake{stop: panics} },
		"Stop has not returned after 2s": func(t *testing.T) fake { return fake{stop: hangs(t)} },
		"Run, or a goroutine of it, has": func(t *testing.T) fake { return fake{run: hangs(t)} },
		"context deadline exceeded":      func(*testing.T) fake { return fake{stop: takes(time.Hour)} },
	} {
		t.Run(want, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j journal
				orders := bad(t)
				orders.name = "orders"
				a := start(t, j.provide(fake{name: "db", stop: needsLiveContext}, nil), j.provide(orders, on("db"), service.StopTimeout(2*time.Second)))
				synctest.Wait()
				require.ErrorContains(t, a.Stop(t.Context()), "stop failed: orders: "+want)
				assert.Contains(t, j.all(), "-db")
				assert.Equal(t, service.StateFailed, a.status("orders").State)
				assert.Equal(t, service.StateTerminated, a.status("db").State)
			})
		})
	}
}

func TestEveryServiceGetsItsStopEvenPastTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t,
			j.provide(fake{name: "db", stop: takes(time.Millisecond)}, nil),
			j.provide(fake{name: "a", stop: hangs(t)}, on("db")),
			j.provide(fake{name: "b", stop: hangs(t)}, on("a")),
			j.provide(fake{name: "c", stop: hangs(t)}, on("b")),
		)
		require.Error(t, a.Stop(within(t, 10*time.Second)))
		require.NoError(t, a.Supervisor.Wait(t.Context()))
		assert.Equal(t, service.StateTerminated, a.status("db").State)
		for _, name := range on("a", "b", "c") {
			assert.ErrorContains(t, a.Supervisor.Err(), "stop failed: "+name+": Stop has not returned")
		}
	})
}

func TestOneHungStopIsNamedWithinTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t, j.provide(fake{name: "db"}, nil), j.provide(fake{name: "a", stop: hangs(t)}, on("db")))
		require.ErrorContains(t, a.Stop(within(t, 10*time.Second)), "stop failed: a: Stop has not returned")
		assert.Contains(t, j.all(), "-db")
	})
}

// It runs in real time, since App.Wait listens for signals.
func TestAFailureWhileRunningShutsTheApplicationDown(t *testing.T) {
	for name, bad := range map[string]func(trigger step) fake{
		"Run fails":  func(trigger step) fake { return fake{run: trigger} },
		"Run panics": func(trigger step) fake { return fake{run: func(ctx context.Context) error { panic(trigger(ctx)) }} },
		"a goroutine fails": func(trigger step) fake {
			return fake{start: func(ctx context.Context) error { return service.Go(ctx, trigger) }}
		},
	} {
		t.Run(name, func(t *testing.T) {
			var j journal
			started := make(chan struct{})
			worker := bad(func(context.Context) error { <-started; return errBoom })
			worker.name = "worker"
			a := start(t, j.provide(fake{name: "db"}, nil), j.provide(worker, on("db")), j.provide(fake{name: "api"}, on("worker")))
			close(started)
			assert.Equal(t, 1, (<-a.App.Wait()).ExitCode)
			err := a.Stop(t.Context())
			require.ErrorIs(t, err, errBoom)
			assert.ErrorContains(t, err, "worker failed: ")
			assert.Equal(t, on("+db", "+worker", "+api", "-api", "-worker", "-db"), j.all())
		})
	}
}

func TestRunOutlivesTheStartDeadlineAndEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		var running context.Context
		a := build(t, j.provide(fake{name: "loop", run: func(ctx context.Context) error {
			running = ctx
			<-ctx.Done()
			time.Sleep(time.Second)
			j.add("run ended")
			return http.ErrServerClosed
		}}, nil))
		require.NoError(t, a.Start(within(t, time.Second)))
		time.Sleep(time.Hour)
		synctest.Wait()
		require.NoError(t, running.Err())
		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, on("+loop", "-loop", "run ended"), j.all())
		assert.ErrorIs(t, service.Go(running, panics), service.ErrStopped)
		assert.ErrorContains(t, service.Go(t.Context(), panics), "needs the context")
	})
}

type job struct{ run step }

func (j job) Run(ctx context.Context) error { return j.run(ctx) }

func TestAFinishedRunIsNoFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := start(t, service.Provide(func() job { return job{takes(time.Second)} }))
		time.Sleep(time.Minute)
		assert.Equal(t, service.StateTerminated, a.status("service_test.job").State)
		assert.True(t, a.Readiness(t.Context()).OK)
		assert.NoError(t, a.Stop(t.Context()))
	})
}

func TestAServiceMaySignalItsOwnReadiness(t *testing.T) {
	warmsUp := func(ctx context.Context) error {
		if err := takes(5 * time.Second)(ctx); err != nil {
			return err
		}
		service.Ready(ctx)
		return takes(time.Hour)(ctx)
	}
	synctest.Test(t, func(t *testing.T) {
		var j journal
		began := time.Now()
		a := start(t, j.provide(fake{name: "cache", run: warmsUp}, nil, service.SignalsReady()), j.provide(fake{name: "api"}, on("cache")))
		assert.Equal(t, began.Add(5*time.Second), a.status("api").Began)
	})
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := build(t, j.provide(fake{name: "cache", run: warmsUp}, nil, service.SignalsReady(), service.StartTimeout(time.Second)))
		require.ErrorContains(t, a.Start(t.Context()), "cache: not ready after 1s: its Run has not called service.Ready")
		assert.Equal(t, on("+cache", "-cache"), j.all())
	})
}

func TestListenersSeeEveryChangeInOrder(t *testing.T) {
	var j, events journal
	a := build(t, j.provide(fake{name: "db"}, nil))
	a.OnChange(func(service.Event) { panic("a listener's bug harms nobody else") })
	cancel := a.OnChange(func(e service.Event) {
		assert.Equal(t, e.To, a.status(e.Service).State)
		events.add(e.From.String() + ">" + e.To.String())
	})
	for range 2 { // an application can be started again
		require.NoError(t, a.Start(t.Context()))
		require.NoError(t, a.Stop(t.Context()))
		cancel()
	}
	assert.Equal(t, on("new>starting", "starting>running", "running>stopping", "stopping>terminated"), events.all())
	assert.Equal(t, on("+db", "-db", "+db", "-db"), j.all())
}

func TestModuleSetsDefaultLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := fx.New(fx.NopLogger, service.Module(service.StartTimeout(time.Second)),
			fx.Invoke(func(lc fx.Lifecycle) { lc.Append(fx.StartHook(takes(time.Minute))) }))
		assert.ErrorContains(t, a.Start(t.Context()), "not ready after 1s")
	})
}
