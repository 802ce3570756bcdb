package service_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// failsFirst is a step that fails its first n calls after d, and then succeeds.
func failsFirst(n int64, d time.Duration) step {
	var calls atomic.Int64
	return func(ctx context.Context) error {
		if calls.Add(1) <= n {
			return failsAfter(d)(ctx)
		}
		return nil
	}
}

func TestPausesDoubleUpToTheCapAndASpentBudgetEscalates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		policy := service.RestartPolicy{Backoff: time.Second, MaxBackoff: 4 * time.Second, Budget: 12}
		a := build(t, j.provide(fake{name: "flaky", run: failsAfter(time.Second)}, nil, service.Restart(policy)))
		var (
			failed time.Time
			pauses []time.Duration
		)
		a.OnChange(func(e service.Event) {
			if e.To == service.StateRestarting {
				failed = e.At
			} else if e.From == service.StateRestarting {
				pauses = append(pauses, e.At.Sub(failed))
			}
		})
		require.NoError(t, a.Start(t.Context()))
		require.NoError(t, a.Supervisor.Wait(t.Context()))
		require.EqualError(t, a.Stop(t.Context()), "flaky failed: gave up after 12 restarts: boom")
		require.Len(t, pauses, 12)
		for i, pause := range pauses {
			full := min(time.Second<<i, 4*time.Second)
			assert.True(t, pause >= full/2 && pause <= full, "pause %d is %s", i, pause)
		}
		assert.NotEqual(t, pauses[10], pauses[11], "pauses are jittered")
		assert.Equal(t, strings.Repeat("+flaky-flaky", 13), strings.Join(j.all(), ""))
		assert.Equal(t, 12, a.status("flaky").Restarts)
	})
}

func TestTheBudgetStartsAfreshAfterAQuietWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t, j.provide(fake{name: "rare", run: failsAfter(2 * time.Minute)}, nil, service.Restart(service.RestartPolicy{Budget: 1})))
		time.Sleep(21 * time.Minute)
		assert.Equal(t, 10, a.status("rare").Restarts)
		assert.NoError(t, a.Stop(t.Context()))
	})
}

func TestARestartSpreadsToDependantsOnlyIfAskedTo(t *testing.T) {
	for dependants, want := range map[bool][]string{
		false: on("-db", "+db"),
		true:  on("-api", "-repo", "-db", "+db", "+repo", "+api"),
	} {
		synctest.Test(t, func(t *testing.T) {
			var j journal
			a := start(t,
				j.provide(fake{name: "db", run: failsFirst(1, time.Minute)}, nil, service.Restart(service.RestartPolicy{Dependants: dependants})),
				j.provide(fake{name: "repo"}, on("db")),
				j.provide(fake{name: "api", stop: takes(time.Second)}, on("repo")),
				j.provide(fake{name: "server"}, nil, service.InPhase(service.PhaseServe)),
			)
			time.Sleep(time.Hour)
			assert.Equal(t, want, j.all()[4:])
			assert.True(t, a.Readiness(t.Context()).OK)
		})
	}
}

func TestARestartPolicyDoesNotCoverTheFirstStart(t *testing.T) {
	var j journal
	a := build(t, j.provide(fake{name: "db", start: failsFirst(1, 0)}, nil, service.Restart(service.RestartPolicy{})))
	assert.EqualError(t, a.Start(t.Context()), "start failed: db: boom")
}

func TestStoppingDuringAPauseKeepsTheOrderAroundIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t,
			j.provide(fake{name: "db"}, nil),
			j.provide(fake{name: "repo", run: failsAfter(time.Second)}, on("db"), service.Restart(service.RestartPolicy{Backoff: time.Hour})),
			j.provide(fake{name: "api", stop: takes(time.Second)}, on("repo")),
		)
		time.Sleep(time.Minute)
		assert.False(t, a.Readiness(t.Context()).OK)
		assert.True(t, a.Liveness(t.Context()).OK)
		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, on("+db", "+repo", "+api", "-repo", "-api", "-db"), j.all())
	})
}

func TestAServiceThatWillNotStopIsNotRestarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t, j.provide(fake{name: "db", run: failsAfter(time.Second), stop: hangs(t)}, nil, service.Restart(service.RestartPolicy{})))
		require.NoError(t, a.Supervisor.Wait(t.Context()))
		assert.ErrorContains(t, a.Supervisor.Err(), "db failed: cannot be restarted: boom")
		assert.Equal(t, on("+db"), j.all())
	})
}

func TestANonCriticalServiceOnlyDegradesHealth(t *testing.T) {
	for name, c := range map[string]struct {
		mailer fake
		want   []string
	}{
		"at its start": {fake{start: failsAfter(time.Second)}, on("+api", "-api")},
		"later":        {fake{run: failsAfter(time.Second)}, on("+mailer", "+api", "-api", "-mailer")},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j journal
				c.mailer.name = "mailer"
				a := start(t, j.provide(c.mailer, nil, service.NonCritical()), j.provide(fake{name: "api"}, on("mailer")))
				time.Sleep(time.Minute)
				health := a.Readiness(t.Context())
				assert.True(t, health.OK)
				require.Len(t, health.Problems, 1)
				assert.Equal(t, "mailer", health.Problems[0].Service)
				assert.ErrorIs(t, health.Problems[0].Err, errBoom)
				assert.True(t, a.Liveness(t.Context()).OK)
				require.NoError(t, a.Stop(t.Context()))
				assert.Equal(t, c.want, j.all())
			})
		})
	}
}

func TestANonCriticalServiceRetriesItsFirstStartInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t, j.provide(fake{name: "mailer", start: failsFirst(3, time.Second)}, nil, service.NonCritical(), service.Restart(service.RestartPolicy{})))
		assert.Len(t, a.Readiness(t.Context()).Problems, 1)
		time.Sleep(time.Minute)
		assert.Empty(t, a.Readiness(t.Context()).Problems)
		assert.Equal(t, on("+mailer"), j.all())
	})
}

type checked struct {
	idle
	ready, alive step
}

func (c *checked) CheckReady(ctx context.Context) error { return do(ctx, c.ready) }
func (c *checked) CheckAlive(ctx context.Context) error { return do(ctx, c.alive) }

func TestHealthChecks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &checked{}
		a := build(t, service.Provide(func() *checked { return db }))
		verdicts := func() []bool { return []bool{a.Liveness(t.Context()).OK, a.Readiness(t.Context()).OK} }
		assert.Equal(t, []bool{true, false}, verdicts(), "before the start")
		require.NoError(t, a.Start(t.Context()))
		assert.Equal(t, []bool{true, true}, verdicts())
		db.ready = failsAfter(0)
		assert.Equal(t, []bool{true, false}, verdicts())
		db.ready, db.alive = nil, panics
		assert.Equal(t, []bool{false, true}, verdicts())

		var calls atomic.Int64
		stuck := hangs(t)
		db.alive, db.ready = nil, func(ctx context.Context) error { calls.Add(1); return stuck(ctx) }
		for range 3 {
			assert.ErrorContains(t, a.Readiness(t.Context()).Problems[0].Err, "has not answered within 2s")
		}
		assert.EqualValues(t, 1, calls.Load(), "a check that hangs is not called again")

		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, []bool{true, false}, verdicts(), "after the stop")
	})
}

func TestNothingStartsWhileADependencyIsDownAlsoThroughAFailedService(t *testing.T) {
	for name, middle := range map[string][]service.Option{
		"failed for good": {service.NonCritical()},
		"pausing":         {service.NonCritical(), service.Restart(service.RestartPolicy{Backoff: 100 * time.Hour})},
	} {
		synctest.Test(t, func(t *testing.T) {
			var j journal
			a := start(t,
				j.provide(fake{name: "db", run: failsFirst(1, time.Minute)}, nil, service.Restart(service.RestartPolicy{Dependants: true, Backoff: time.Minute})),
				j.provide(fake{name: "cache", start: failsAfter(0)}, on("db"), middle...),
				j.provide(fake{name: "api", stop: takes(time.Second)}, on("cache")),
			)
			time.Sleep(time.Hour)
			assert.Equal(t, on("+db", "+api", "-api", "-db", "+db", "+api"), j.all(), name)
			assert.True(t, a.Readiness(t.Context()).OK, name)
			assert.Zero(t, a.status("cache").Restarts, name)
		})
	}
}

func TestADependantThatFailsWhileItIsDueForARestartIsRestarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t,
			j.provide(fake{name: "db", run: failsFirst(1, time.Second)}, nil, service.Restart(service.RestartPolicy{Dependants: true})),
			j.provide(fake{name: "worker", run: failsFirst(1, 2*time.Second)}, on("db")),
			j.provide(fake{name: "api", stop: takes(5 * time.Second)}, on("worker")),
		)
		time.Sleep(time.Minute)
		require.NoError(t, a.Supervisor.Err())
		assert.Equal(t, on("-api", "-worker", "-db", "+db", "+worker", "+api"), j.all()[3:])
		assert.ErrorIs(t, a.status("worker").Err, errBoom)
	})
}

func TestATimedOutStartIsRetriedOnceItHasReturned(t *testing.T) {
	for _, c := range []struct {
		deaf     time.Duration
		result   error
		critical bool
		want     string
	}{
		{time.Second, errBoom, true, "+a-a+a"},
		{time.Second, nil, true, "+a-a+a-a+a"},
		{time.Hour, errBoom, false, "+a-a+a"},
		{time.Hour, nil, false, "+a-a+a-a+a"},
		{time.Hour, errBoom, true, "+a-a"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var (
				j              journal
				starts, inside atomic.Int64
			)
			second := func(ctx context.Context) error {
				assert.EqualValues(t, 1, inside.Add(1), "two starts at once")
				defer inside.Add(-1)
				if starts.Add(1) != 2 {
					return nil
				}
				<-ctx.Done()
				time.Sleep(c.deaf)
				return c.result
			}
			opts := []service.Option{service.StartTimeout(time.Second), service.Restart(service.RestartPolicy{})}
			if !c.critical {
				opts = append(opts, service.NonCritical())
			}
			a := start(t, j.provide(fake{name: "a", start: second, run: failsFirst(1, time.Second)}, nil, opts...))
			time.Sleep(2 * time.Hour)
			assert.Equal(t, c.want, j.String(), "%+v", c)
			if c.critical && c.deaf == time.Hour {
				assert.ErrorContains(t, a.Supervisor.Err(), "a failed: cannot be restarted: not ready after 1s")
			} else {
				assert.Equal(t, service.StateRunning, a.status("a").State)
			}
		})
	}
}

func TestAServerWaitsForACriticalServiceThatRestartsDuringTheStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		start(t, j.provide(fake{name: "db", run: failsFirst(1, time.Second)}, nil, service.Restart(service.RestartPolicy{Backoff: time.Minute})),
			j.provide(fake{name: "slow", start: takes(2 * time.Second)}, nil), j.provide(fake{name: "server"}, nil, service.InPhase(service.PhaseServe)))
		assert.Equal(t, on("+db", "-db", "+slow", "+db", "+server"), j.all())
	})
}
