package crontab_test

import (
	"archive/zip"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	_ "time/tzdata" // for a machine that has fewer zones than Go lists

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxregistry/service/internal/crontab"
)

func parse(t *testing.T, expression string) *crontab.Times {
	times, err := crontab.Parse(expression)
	require.NoError(t, err, expression)
	return times
}

func zones(t *testing.T) (names []string) {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	require.NoError(t, err)
	database, err := zip.OpenReader(filepath.Join(strings.TrimSpace(string(root)), "lib", "time", "zoneinfo.zip"))
	require.NoError(t, err)
	defer func() { _ = database.Close() }()
	for _, file := range database.File {
		names = append(names, file.Name)
	}
	require.Greater(t, len(names), 400)
	return names
}

const tick = 15 * 60

// readClock returns what a zone's clock shows every quarter of an hour, in seconds.
func readClock(zone *time.Location, from, to time.Time) (shown []int64) {
	for at := from.Unix(); at < to.Unix(); at += tick {
		_, offset := time.Unix(at, 0).In(zone).Zone()
		shown = append(shown, at+int64(offset))
	}
	return shown
}

// watchTheClock is cron(8) in plain words. A job at a fixed time runs when the clock
// first shows or passes that time, and any other whenever the clock shows one of its times.
func watchTheClock(shown []int64, from time.Time, fixed bool, matches func(hour, minute int) bool) (runs []int64) {
	isDue := func(reading int64) bool { return matches(int(reading%86400/3600), int(reading%3600/60)) }
	furthest := shown[0]
	for i, now := range shown[1:] {
		due := !fixed && isDue(now)
		if now-furthest > 86400 { // the day does not exist there
			furthest = now - tick
		}
		for ; fixed && furthest < now; furthest += tick {
			due = due || isDue(furthest+tick)
		}
		if due {
			runs = append(runs, from.Unix()+int64(i+1)*tick)
		}
	}
	return runs
}

// checkYear is brief with a zone whose clock goes just as one that it has seen.
func checkYear(t *testing.T, name string, year int, seen map[string]bool) {
	zone, err := time.LoadLocation(name)
	require.NoError(t, err)
	from, to := time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(year+1, 1, 2, 0, 0, 0, 0, time.UTC)
	shown := readClock(zone, from, to)
	check := func(expression string, fixed bool, matches func(hour, minute int) bool) {
		times := parse(t, "CRON_TZ="+name+" "+expression)
		var runs []int64
		for at := times.Next(from); at.Before(to); at = times.Next(at) {
			runs = append(runs, at.Unix())
		}
		if want := watchTheClock(shown, from, fixed, matches); !slices.Equal(want, runs) {
			require.Equal(t, want, runs, "%s in %s, %d", expression, name, year)
		}
	}
	// The time on either side of each change, and the one within it.
	readings := []time.Time{time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)}
	for _, change := from.In(zone).ZoneBounds(); !change.IsZero() && change.Before(to); _, change = change.Add(48 * time.Hour).ZoneBounds() {
		_, before := change.Add(-time.Second).Zone()
		if _, after := change.Zone(); before != after {
			old := change.UTC().Add(time.Duration(before) * time.Second)
			readings = append(readings, old.Add(-15*time.Minute), old, old.Add(15*time.Minute), change)
		}
	}
	clock := fmt.Sprint(shown[0], readings)
	if seen[clock] {
		readings = readings[min(2, len(readings)-1):][:1]
	}
	for _, r := range readings {
		check(fmt.Sprintf("%d %d * * *", r.Minute(), r.Hour()), true, func(hour, minute int) bool { return hour == r.Hour() && minute == r.Minute() })
	}
	if seen[clock] {
		return
	}
	seen[clock] = true
	check("30 0-3,23 * * *", true, func(hour, minute int) bool { return minute == 30 && (hour <= 3 || hour == 23) })
	check("30 */2 * * *", false, func(hour, minute int) bool { return minute == 30 && hour%2 == 0 })
}

func TestAYearInEveryZone(t *testing.T) {
	seen := map[string]bool{}
	for _, name := range zones(t) {
		checkYear(t, name, 2028, seen)
	}
}

func TestTheOddestChanges(t *testing.T) {
	for name, year := range map[string]int{
		"Pacific/Apia": 2011, "America/Sao_Paulo": 2018, "Antarctica/Casey": 2018, "Asia/Pyongyang": 2018, "Europe/Berlin": 2040,
	} {
		checkYear(t, name, year, map[string]bool{})
	}
}

func TestAProcessThatStartsInARepeatedHourDoesNotRunTheJobAgain(t *testing.T) {
	secondPass := time.Date(2027, 10, 31, 1, 10, 0, 0, time.UTC)
	assert.Equal(t, secondPass.Add(24*time.Hour+20*time.Minute), parse(t, "TZ=Europe/Berlin 30 2 * * *").Next(secondPass).UTC())
	assert.Equal(t, secondPass.Add(50*time.Minute), parse(t, "TZ=Europe/Berlin @hourly").Next(secondPass).UTC())
}

func TestSundayIsAlsoTheLastDay(t *testing.T) {
	for field, want := range map[string]string{
		"7": "Su", "0": "Su", "5-7": "FrSaSu", "1-7/2": "MoWeFrSu", "2-7/2": "TuThSa", "FRI-SUN": "FrSaSu", "7,3": "WeSu", "0-7": "MoTuWeThFrSaSu", "sun-mon": "MoSu",
	} {
		times, monday, got := parse(t, "TZ=UTC\t0 9 * *\t"+field), time.Date(2027, 1, 4, 0, 0, 0, 0, time.UTC), ""
		for at := times.Next(monday); at.Before(monday.AddDate(0, 0, 7)); at = times.Next(at) {
			got += at.Weekday().String()[:2]
		}
		assert.Equal(t, want, got, field)
	}
	for _, expression := range []string{"0 9 * * 8", "0 9 * * 7-3", "0 9 * * 1-7/0", "TZ=UTC", "TZ=UTC TZ=UTC", "TZ=Nowhere/City @daily", ""} {
		_, err := crontab.Parse(expression)
		assert.Error(t, err, expression)
	}
}

func TestAJumpOfTheWallClockIsNoticed(t *testing.T) {
	// The clock shows midnight at first, and jumps ten and a half minutes after four.
	for _, c := range []struct {
		expression string
		jump       time.Duration
		want       []string // what the clock shows at the runs that follow
	}{
		{"0 6 * * *", time.Hour, []string{"1 06:00", "2 06:00"}},
		{"0 6 * * *", 50 * time.Hour, []string{"3 06:11", "4 06:00"}},
		{"0 6 * * *", -time.Hour, []string{"1 06:00", "2 06:00"}},
		{"0 4 * * *", -time.Hour, []string{"2 04:00", "3 04:00"}},
		{"0 4 * * *", -4 * time.Hour, []string{"1 04:00", "2 04:00"}},
		{"0 * * * *", -time.Hour, []string{"1 04:00", "1 05:00"}},
	} {
		synctest.Test(t, func(t *testing.T) {
			times, jumps := parse(t, "TZ=UTC "+c.expression), time.Now().Add(4*time.Hour+630*time.Second)
			now := func() time.Time {
				if time.Now().Before(jumps) {
					return time.Now()
				}
				return time.Now().Add(c.jump)
			}
			var got []string
			for last := (time.Time{}); len(got) < len(c.want); {
				last, _ = times.Wait(context.Background(), now, last)
				if time.Now().After(jumps) {
					got = append(got, now().UTC().Format("2 15:04"))
				}
			}
			assert.Equal(t, c.want, got, "%s, %s", c.expression, c.jump)
		})
	}
}
