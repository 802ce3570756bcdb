package service_test

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func TestSchedules(t *testing.T) {
	for _, c := range []struct {
		schedule string
		job      time.Duration
		want     []float64 // seconds at which runs begin
	}{
		{"delay 10s", 3 * time.Second, []float64{0, 13, 26, 39}},
		{"every 10s", 3 * time.Second, []float64{0, 10, 20, 30, 40}},
		{"every 10s", 15 * time.Second, []float64{0, 20, 40}},
		{"*/15 * * * * *", time.Second, []float64{15, 30, 45}},
		{"CRON_TZ=UTC */15 * * * * *", 20 * time.Second, []float64{15, 45}},
		{"@every 20s", time.Second, []float64{20, 41}},
	} {
		synctest.Test(t, func(t *testing.T) {
			var schedule service.Schedule
			require.NoError(t, schedule.UnmarshalText([]byte(c.schedule)))
			began := time.Now()
			var got []float64
			require.NoError(t, service.Repeat(within(t, 49*time.Second), schedule, func(ctx context.Context) error {
				got = append(got, time.Since(began).Seconds())
				return takes(c.job)(ctx)
			}))
			assert.Equal(t, c.want, got, c.schedule)
		})
	}
}

func TestBadSchedulesAndFailingJobs(t *testing.T) {
	for _, text := range on("", "every", "delay -1s", "61 * * * *", "TZ=UTC", "0 0 30 2 *") {
		assert.Error(t, new(service.Schedule).UnmarshalText([]byte(text)), text)
	}
	assert.ErrorContains(t, service.Repeat(t.Context(), service.FixedRate(0), panics), "positive period")
	assert.ErrorIs(t, service.Repeat(t.Context(), service.FixedDelay(time.Hour), failsAfter(0)), errBoom)
}

func TestAPoolIsBoundedAndDrainsOnStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var busy atomic.Int64
		pool := service.NewPool(2, 3, func(ctx context.Context, n int) (string, error) {
			assert.LessOrEqual(t, busy.Add(1), int64(2))
			defer busy.Add(-1)
			return strconv.Itoa(n), takes(time.Second)(ctx)
		})
		_, err := pool.Submit(t.Context(), 0)
		require.ErrorIs(t, err, service.ErrStopped)
		a := start(t, service.Provide(func() *service.Pool[int, string] { return pool }))

		var tasks []*service.Task[string]
		for n := range 5 {
			task, err := pool.Submit(within(t, time.Millisecond), n)
			require.NoError(t, err)
			tasks = append(tasks, task)
		}
		_, err = pool.Submit(within(t, time.Millisecond), 5)
		require.ErrorIs(t, err, context.DeadlineExceeded, "the queue is full")

		require.NoError(t, a.Stop(t.Context()))
		assert.Zero(t, busy.Load())
		for n, task := range tasks {
			got, err := task.Wait(t.Context())
			require.NoError(t, err)
			assert.Equal(t, strconv.Itoa(n), got)
		}
		_, err = pool.Do(t.Context(), 6)
		assert.ErrorIs(t, err, service.ErrStopped)
	})
}

func TestAPoolSurvivesPanicsAndAccountsForWhatItAbandons(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := service.NewPool(1, 1, func(ctx context.Context, fn step) (int, error) { return 7, do(ctx, fn) })
		require.NoError(t, pool.Start(t.Context()))
		_, err := pool.Do(t.Context(), panics)
		_, panicked := errors.AsType[*service.PanicError](err)
		assert.True(t, panicked)
		got, err := pool.Do(t.Context(), nil)
		require.NoError(t, err)
		assert.Equal(t, 7, got)

		running, _ := pool.Submit(t.Context(), takes(time.Hour))
		queued, _ := pool.Submit(t.Context(), nil)
		require.ErrorContains(t, pool.Stop(within(t, time.Second)), "1 tasks were never begun")
		_, err = running.Wait(t.Context())
		assert.ErrorIs(t, err, context.Canceled)
		_, err = queued.Wait(t.Context())
		assert.ErrorIs(t, err, service.ErrStopped)
	})
	assert.ErrorContains(t, service.NewPool[int, int](0, 0, nil).Start(t.Context()), "at least 1 worker")
}

func TestTheModuleTakesOnlyTimeouts(t *testing.T) {
	assert.ErrorContains(t, fx.New(fx.NopLogger, service.Module(service.NonCritical())).Err(), "give other options to service.Provide")
}

func TestAJobCanLogItsErrorAndGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j, log journal
		sweep := service.LogErrors(failsAfter(time.Second))
		a := start(t, log.asLog(), j.provide(fake{name: "janitor", run: func(ctx context.Context) error {
			return service.Repeat(ctx, service.FixedRate(time.Minute), sweep)
		}}, nil))
		time.Sleep(3*time.Minute + time.Second/2)
		require.NoError(t, a.Stop(t.Context()))
		require.Len(t, log.all(), 3, "the run that was cancelled is no failure")
		assert.Regexp(t, "ERROR.*job failed.*service=janitor error=boom", log.all()[2])
	})
}

func TestADailyJobRunsOnceOnTheDaysThatTheClocksChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		schedule, err := service.Cron("CRON_TZ=Europe/Berlin 30 2 * 3,10 7")
		require.NoError(t, err)
		var runs []string
		require.NoError(t, service.Repeat(within(t, 365*24*time.Hour), schedule, func(context.Context) error {
			if now := time.Now().UTC(); now.Day() > 24 {
				runs = append(runs, now.Format(time.DateTime))
			}
			return nil
		}))
		assert.Equal(t, on("2000-03-26 01:00:00", "2000-10-29 00:30:00"), runs)
	})
}
