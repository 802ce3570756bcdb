package service

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// Schedule says when [Repeat] runs a job. In configuration it is text: "every 5m"
// for [FixedRate], "delay 5m" for [FixedDelay], or else what [Cron] takes.
type Schedule struct {
	period time.Duration
	fixed  bool // the period counts from start to start
	cron   cron.Schedule
}

// FixedDelay runs a job at once, and then again d after each run has ended.
func FixedDelay(d time.Duration) Schedule { return Schedule{period: d} }

// FixedRate runs a job at once, and then every d. Turns that pass during a run are skipped.
func FixedRate(d time.Duration) Schedule { return Schedule{period: d, fixed: true} }

// Cron runs a job at the times of a cron expression: five fields, six with seconds
// first, or a word like @daily. Times are local unless it starts with CRON_TZ=Area/City.
// Turns that pass during a run are skipped.
func Cron(expression string) (Schedule, error) {
	expression = strings.TrimSpace(expression)
	if strings.Contains(expression, "TZ=") && !strings.Contains(expression, " ") { // the parser would panic
		return Schedule{}, errors.New("the cron expression has a time zone and nothing after it")
	}
	fields := cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor
	parsed, err := cron.NewParser(fields).Parse(expression)
	if err != nil {
		return Schedule{}, fmt.Errorf("cron expression %q: %w", expression, err)
	}
	if parsed.Next(time.Now()).IsZero() {
		return Schedule{}, fmt.Errorf("cron expression %q names no day in the next five years", expression)
	}
	return Schedule{cron: parsed}, nil
}

// UnmarshalText parses a schedule.
func (s *Schedule) UnmarshalText(text []byte) (err error) {
	word, rest, _ := strings.Cut(strings.TrimSpace(string(text)), " ")
	if word != "every" && word != "delay" {
		if *s, err = Cron(string(text)); err != nil {
			return fmt.Errorf(`%w; for a period, write "every 5m" or "delay 5m"`, err)
		}
		return nil
	}
	*s = Schedule{fixed: word == "every"}
	if s.period, err = time.ParseDuration(strings.TrimSpace(rest)); err != nil || s.period <= 0 {
		return fmt.Errorf("write a positive duration after %q, as in \"%[1]s 30s\"", word)
	}
	return nil
}

// next returns the turn after the one that was due at last, given that it is now.
func (s Schedule) next(last, now time.Time) time.Time {
	switch {
	case s.cron != nil:
		if now.Before(last) { // the clock was set back; do not run the same turn twice
			now = last
		}
		return s.cron.Next(now)
	case s.fixed:
		return last.Add((now.Sub(last)/s.period + 1) * s.period)
	}
	return now.Add(s.period)
}

// Repeat runs job on a schedule until ctx ends, and then returns nil. It is meant
// to be a service's Run. Runs never overlap, and the job's first error ends it.
func Repeat(ctx context.Context, s Schedule, job func(context.Context) error) error {
	due := time.Now()
	if s.cron != nil {
		due = s.next(due, due)
	} else if s.period <= 0 {
		return errors.New("service.Repeat needs a schedule with a positive period")
	}
	for ; !due.IsZero(); due = s.next(due, time.Now()) {
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(due)):
		}
		if ctx.Err() != nil {
			break
		}
		if err := job(ctx); err != nil && (ctx.Err() == nil || !errors.Is(err, ctx.Err())) {
			return err
		}
	}
	return nil
}
