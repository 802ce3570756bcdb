// Package crontab gives the times of a cron expression, through changes of the clock, as cron(8) does.
//
// A job is at a fixed time if neither its minute nor its hour begins with "*". Such a job runs
// once on each of its days: just after the change if that skips its time, and only the first
// time if the change repeats it. Any other job goes by the clock as it reads at each moment.
package crontab

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/robfig/cron/v3"
)

// Times is a parsed expression.
type Times struct {
	// readings is in UTC, where it stands for the readings of a clock that never changes.
	readings cron.SpecSchedule
	zone     *time.Location
	fixed    bool
	// Every is set, and nothing else, for "@every 5m".
	Every time.Duration
}

// Parse takes five fields, six with seconds first, or a word like @daily, perhaps after CRON_TZ=Area/City.
func Parse(expression string) (*Times, error) {
	t := &Times{zone: time.Local}
	fields := strings.Fields(expression)
	if len(fields) > 0 && (strings.HasPrefix(fields[0], "TZ=") || strings.HasPrefix(fields[0], "CRON_TZ=")) {
		_, name, _ := strings.Cut(fields[0], "=")
		var err error
		t.zone, err = time.LoadLocation(name)
		if err != nil {
			return nil, fmt.Errorf(`%w; if the name is right, install the zones or import "time/tzdata"`, err)
		}
		fields = fields[1:]
	}
	if len(fields) == 0 || strings.Contains(fields[0], "=") { // the parser would panic on a zone
		return nil, errors.New("it needs five fields or a word like @daily, after one time zone at most")
	}
	t.fixed = fields[0] != "@hourly"
	if n := len(fields); n >= 5 {
		t.fixed = !isWildcard(fields[n-5]) && !isWildcard(fields[n-4])
		fields[n-1] = withoutSeven(fields[n-1])
	}
	parser := cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)
	parsed, err := parser.Parse(strings.Join(fields, " "))
	switch parsed := parsed.(type) {
	case *cron.SpecSchedule:
		t.readings = *parsed
		t.readings.Location = time.UTC
	case cron.ConstantDelaySchedule:
		return &Times{Every: parsed.Delay}, nil
	}
	return t, err
}

func isWildcard(field string) bool { return field[0] == '*' || field[0] == '?' }

// withoutSeven rewrites the days of the week for the parser, which knows Sunday only as the first day.
func withoutSeven(field string) string {
	const names = "sun mon tue wed thu fri sat"
	day := func(text string) (int, bool) {
		if i := strings.Index(names, strings.ToLower(text)); len(text) == 3 && i%4 == 0 {
			return i / 4, true
		}
		n, err := strconv.Atoi(text)
		return n, err == nil && n >= 0 && n <= 7
	}
	items := strings.Split(field, ",")
	for i, item := range items {
		span, stepText, stepped := strings.Cut(item, "/")
		fromText, toText, ranged := strings.Cut(span, "-")
		if !ranged {
			toText = fromText
		}
		if !stepped {
			stepText = "1"
		}
		from, fromOK := day(fromText)
		to, toOK := day(toText)
		step, err := strconv.Atoi(stepText)
		if endsOnSunday := to == 7 || to == 0 && from > 0; !endsOnSunday || !fromOK || !toOK || err != nil || step < 1 {
			continue
		}
		var days []string
		for d := from; d <= 7; d += min(step, 8) {
			days = append(days, strconv.Itoa(d%7))
		}
		items[i] = strings.Join(days, ",")
	}
	return strings.Join(items, ",")
}

// Next returns the first time after the given one, or zero if there is none in five years.
// It goes through the stretches of time in which the zone has one offset.
func (t *Times) Next(after time.Time) time.Time {
	const day = 24 * time.Hour
	at := after.Round(0).In(t.zone)
	passed := reading(at) // no reading up to this one counts
	if began, _ := at.ZoneBounds(); t.fixed && !began.IsZero() {
		passed = later(passed, reading(began.Add(-time.Second)))
	}
	for {
		wanted := t.readings.Next(passed)
		if wanted.IsZero() {
			return time.Time{}
		}
		next := at.Add(wanted.Sub(reading(at)))
		_, change := at.ZoneBounds()
		if !change.IsZero() && !change.After(at) { // as package time answers on the last day of a leap year
			change = at.Add(day).Truncate(time.Second)
		}
		if change.IsZero() || next.Before(change) {
			return next
		}
		before, since := reading(change.Add(-time.Second)), reading(change)
		// A day that is skipped whole is not one of the job's.
		if t.fixed && wanted.Before(since) && since.Sub(before) < day {
			return change
		}
		at = change
		if t.fixed {
			passed = later(passed, later(before, since.Add(-time.Second)))
		} else {
			passed = since.Add(-time.Second)
		}
	}
}

// reading is what a clock in t's zone shows, as a time in UTC.
func reading(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
