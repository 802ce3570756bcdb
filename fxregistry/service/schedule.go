package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxregistry/service/internal/crontab"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
)

// Schedule says when [Repeat] runs a job. In configuration it is text: "every 5m"
// for [FixedRate], "delay 5m" for [FixedDelay], or else what [Cron] takes.
type Schedule struct {
	period time.Duration
	fixed  bool // the period counts from start to start
	cron   *crontab.Times
}

// FixedDelay runs a job at once, and then again d after each run has ended.
func FixedDelay(d time.Duration) Schedule { return Schedule{period: d} }

// FixedRate runs a job at once, and then every d. Turns that pass during a run are skipped.
func FixedRate(d time.Duration) Schedule { return Schedule{period: d, fixed: true} }

// Cron runs a job at the times of a cron expression: five fields, six with seconds
// first, or a word like @daily. Times are local unless it starts with CRON_TZ=Area/City.
// Sunday is 0 or 7. Turns that pass during a run are skipped.
//
// As with cron(8), a job whose minute and hour do not begin with "*" runs once on each of its days,
// also when the clocks change: just after the change if that skips its time. A jump of the
// wall clock is noticed within a minute, and a turn that it has passed over is made up for once.
func Cron(expression string) (Schedule, error) {
	times, err := crontab.Parse(expression)
	if err != nil {
		return Schedule{}, fmt.Errorf("cron expression %q: %w", strings.TrimSpace(expression), err)
	}
	if times.Every == 0 && times.Next(time.Now()).IsZero() {
		return Schedule{}, fmt.Errorf("cron expression %q names no day in the next five years", strings.TrimSpace(expression))
	}
	return Schedule{cron: times}, nil
}

// UnmarshalText parses a schedule.
func (s *Schedule) UnmarshalText(text []byte) (err error) {
	word, rest, _ := strings.Cut(strings.TrimSpace(string(text)), " ")
	if word != "every" && word != "delay" {
		*s, err = Cron(string(text))
		if err != nil {
			return fmt.Errorf(`%w; for a period, write "every 5m" or "delay 5m"`, err)
		}
		return nil
	}
	*s = Schedule{fixed: word == "every"}
	s.period, err = time.ParseDuration(strings.TrimSpace(rest))
	if err != nil || s.period <= 0 {
		return fmt.Errorf("write a positive duration after %q, as in \"%[1]s 30s\"", word)
	}
	return nil
}

// wait sleeps until the turn after last, which is zero before the first, and returns when that was due.
func (s Schedule) wait(ctx context.Context, last time.Time) (due time.Time, ok bool) {
	now := time.Now()
	switch {
	case s.cron != nil && s.cron.Every == 0:
		return s.cron.Wait(ctx, time.Now, last)
	case s.cron != nil:
		due = now.Add(s.cron.Every - time.Duration(now.Nanosecond()))
	case last.IsZero():
		due = now
	case s.fixed:
		due = last.Add((now.Sub(last)/s.period + 1) * s.period)
	default:
		due = now.Add(s.period)
	}
	return due, contexts.Sleep(ctx, due.Sub(now)) && ctx.Err() == nil
}

// Repeat runs job on a schedule until ctx ends, and then returns nil. It is meant to be a
// service's Run. Runs never overlap, and the job's first error ends it; see [LogErrors].
func Repeat(ctx context.Context, s Schedule, job func(context.Context) error) error {
	if s.cron == nil && s.period <= 0 {
		return errors.New("service.Repeat needs a schedule with a positive period")
	}
	for due, ok := s.wait(ctx, time.Time{}); ok; due, ok = s.wait(ctx, due) {
		if err := job(ctx); isFailure(ctx, err) {
			return err
		}
	}
	return nil
}

// LogErrors returns a job for [Repeat] that logs job's error and returns nil, so that the
// schedule goes on. The line names the service, if the context comes from one. A panic is not caught.
func LogErrors(job func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		err := job(ctx)
		if !isFailure(ctx, err) {
			return nil
		}
		log := slog.Default()
		if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
			log = a.r.s.log.Load().With("service", a.n.label)
		}
		log.ErrorContext(ctx, "a scheduled job failed; it runs again at its next turn", "error", err)
		return nil
	}
}

// isFailure reports whether a job's error is more than the end of its context.
func isFailure(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() == nil || !errtree.Only(err, ctx.Err()))
}
