package service_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// waysDown each bring an application with a grace period of a minute down after one second.
var waysDown = map[string]struct {
	cause fake
	begin func(*testing.T, application)
}{
	"a signal": {fake{}, func(t *testing.T, a application) {
		require.NoError(t, a.Start(t.Context()))
		time.Sleep(time.Second)
		_ = a.Stop(within(t, time.Minute))
	}},
	"a failure": {fake{run: failsAfter(time.Second)}, func(t *testing.T, a application) { require.NoError(t, a.Start(t.Context())) }},
	"a failure, and a Stop that comes late": {fake{run: failsAfter(time.Second)}, func(t *testing.T, a application) {
		require.NoError(t, a.Start(t.Context()))
		time.Sleep(20 * time.Second)
		_ = a.Stop(within(t, time.Minute))
	}},
	"a rollback": {fake{start: failsAfter(time.Second)}, func(t *testing.T, a application) { require.Error(t, a.Start(within(t, 15*time.Second))) }},
	"a cancelled start": {fake{start: takes(time.Hour)}, func(t *testing.T, a application) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		require.Error(t, a.Start(ctx))
	}},
}

func detaching(detach step) service.Option {
	return service.WhileRunning(func() (step, error) { return detach, nil })
}

func TestEveryWayDownGetsTheWholeGracePeriod(t *testing.T) {
	for name, way := range waysDown {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j journal
				way.cause.name = "cause"
				a := build(t, fx.StopTimeout(time.Minute), j.provide(fake{name: "db", stop: takes(19 * time.Second)}, nil),
					j.provide(fake{name: "queue"}, on("db"), detaching(takes(40*time.Second))), j.provide(way.cause, on("queue")))
				way.begin(t, a)
				require.NoError(t, a.Supervisor.Wait(t.Context()))
				assert.NotContains(t, fmt.Sprint(a.Supervisor.Err()), "stop failed")
				assert.Equal(t, 19*time.Second, a.status("db").StopTook)
			})
		})
	}
}

func TestEveryWayDownEndsWithTheGracePeriodAndBlamesOnlyWhatIsStuck(t *testing.T) {
	for name, way := range waysDown {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j, log journal
				way.cause.name = "cause"
				detach := func(ctx context.Context) error {
					defer j.add("detached")
					return takes(200 * time.Millisecond)(ctx)
				}
				began := time.Now()
				a := build(t, fx.StopTimeout(time.Minute), log.asLog(),
					j.provide(fake{name: "db", stop: needsLiveContext}, nil), j.provide(fake{name: "slow", stop: takes(time.Minute)}, on("db")),
					j.provide(fake{name: "queue"}, on("slow"), detaching(detach)),
					j.provide(fake{name: "stuck", stop: hangs(t)}, on("queue"), service.StopTimeout(time.Hour)), j.provide(way.cause, on("stuck")))
				way.begin(t, a)
				require.NoError(t, a.Supervisor.Wait(t.Context()))
				assert.InDelta(t, 62, time.Since(began).Seconds(), 1)
				assert.Equal(t, on("detached", "-queue", "-slow", "-db"), j.all()[len(j.all())-4:])
				require.ErrorContains(t, a.Supervisor.Err(), "stop failed: stuck: Stop has not returned")
				assert.NotRegexp(t, "queue|slow|db", a.Supervisor.Err().Error())
				assert.Regexp(t, "WARN.*stop cut short.*service=slow", log.String())
			})
		})
	}
}

func TestAStuckDetachLeavesTimeForTheNextAndForStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		next := func(ctx context.Context) error { j.add("detached"); return takes(time.Millisecond)(ctx) }
		a := start(t, j.provide(fake{name: "a", stop: takes(4 * time.Second)}, nil, service.StopTimeout(10*time.Second), detaching(hangs(t)), detaching(next)))
		require.EqualError(t, a.Stop(t.Context()), "stop failed: a: what WhileRunning attached has not been detached; abandoned")
		assert.Equal(t, on("+a", "detached", "-a"), j.all())
	})
}

// unruly is a log handler that does what it is told to.
type unruly struct {
	slog.Handler
	misbehave func()
}

func (unruly) Enabled(context.Context, slog.Level) bool    { return true }
func (u unruly) WithAttrs([]slog.Attr) slog.Handler        { return u }
func (u unruly) Handle(context.Context, slog.Record) error { u.misbehave(); return nil }

func TestNoListenerOrLogCanStallOrKillTheSupervisor(t *testing.T) {
	for name, misbehave := range map[string]func(*testing.T) func(){
		"blocks":  func(t *testing.T) func() { hang := hangs(t); return func() { _ = hang(t.Context()) } },
		"exits":   func(*testing.T) func() { return runtime.Goexit },
		"panics":  func(*testing.T) func() { return func() { panic("oh no") } },
		"dawdles": func(t *testing.T) func() { return func() { _ = takes(200 * time.Millisecond)(t.Context()) } },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j, events journal
				opts := []fx.Option{
					fx.Replace(slog.New(unruly{misbehave: misbehave(t)})),
					j.provide(fake{name: "flaky", run: failsFirst(1, time.Second)}, nil, service.Restart(service.RestartPolicy{})),
				}
				for i := range 50 {
					opts = append(opts, j.provide(fake{name: fmt.Sprint(i)}, nil))
				}
				a, listen := build(t, opts...), misbehave(t)
				a.OnChange(func(service.Event) { listen() })
				a.OnChange(func(e service.Event) { events.add(e.Service) })
				require.NoError(t, a.Start(within(t, 5*time.Second)))
				time.Sleep(time.Minute)
				require.NoError(t, a.Stop(within(t, 5*time.Second)))
				assert.Len(t, j.all(), 2*52)
				assert.Len(t, events.all(), 4*51+3, "the other listener misses nothing")
			})
		})
	}
}

func TestAnAttachThatBlocksIsAStartThatTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := build(t, j.provide(fake{name: "a"}, nil, service.StartTimeout(time.Second), service.WhileRunning(func() (step, error) {
			time.Sleep(time.Minute)
			return func(context.Context) error { j.add("detached"); return nil }, nil
		})))
		require.ErrorContains(t, a.Start(t.Context()), "not ready after 1s: what WhileRunning attaches has not returned")
		time.Sleep(time.Hour)
		assert.Equal(t, on("+a", "-a", "detached"), j.all())
	})
}

type brokenError struct{ cause error }

func (e *brokenError) Error() string { return e.cause.Error() }
func (e *brokenError) Unwrap() error { return e.cause }

func TestAnErrorWhoseMethodsPanicIsStillAFailure(t *testing.T) {
	var j journal
	a := start(t, j.provide(fake{name: "a", run: func(ctx context.Context) error { <-ctx.Done(); return (*brokenError)(nil) }}, nil))
	assert.ErrorContains(t, a.Stop(t.Context()), "stop failed: a")
}

func TestAnErrorThatIsJoinedWithTheCancellationIsReported(t *testing.T) {
	loses := func(ctx context.Context) error {
		<-ctx.Done()
		return fmt.Errorf("flush: %w", errors.Join(ctx.Err(), errBoom))
	}
	for name, f := range map[string]fake{
		"Run":    {run: loses},
		"Go":     {start: func(ctx context.Context) error { return service.Go(ctx, loses) }},
		"Repeat": {run: func(ctx context.Context) error { return service.Repeat(ctx, service.FixedDelay(time.Hour), loses) }},
		"Start":  {start: loses},
	} {
		synctest.Test(t, func(t *testing.T) {
			var j journal
			f.name = "a"
			a := build(t, j.provide(f, nil))
			ctx, cancel := context.WithCancel(t.Context())
			time.AfterFunc(time.Second, cancel)
			_ = a.Start(ctx)
			time.Sleep(time.Minute)
			_ = a.Stop(t.Context())
			assert.ErrorIs(t, a.Supervisor.Err(), errBoom, name)
		})
	}
}
