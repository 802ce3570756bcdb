package crontab

import (
	"context"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

const (
	// A timer does not notice that the wall clock has been set, or that the machine has slept.
	lookEvery = time.Minute
	// cron(8) takes a clock that is set back by more than this to have been wrong before.
	correction = 3 * time.Hour
)

// Wait sleeps until the next time by the wall clock, which now reads, and returns that time. last is
// what it returned before, or zero. ok is false if ctx ends first, or if there is no next time.
//
// A time that the clock jumps over is made up for once. When the clock is set back,
// a job at a fixed time is not run again, unless that is by more than three hours.
func (t *Times) Wait(ctx context.Context, now func() time.Time, last time.Time) (due time.Time, ok bool) {
	for furthest := last; ; {
		current := now().Round(0) // without the monotonic reading
		if setBack := furthest.Sub(current); setBack > correction || !t.fixed && setBack > lookEvery {
			furthest, due = current, time.Time{}
		}
		furthest = later(furthest, current)
		if due.IsZero() {
			due = t.Next(furthest)
		}
		switch left := due.Sub(current); {
		case due.IsZero():
			return due, false
		case left <= 0:
			return due, ctx.Err() == nil
		case !contexts.Sleep(ctx, min(left, lookEvery)):
			return due, false
		}
	}
}
