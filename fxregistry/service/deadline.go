package service

import (
	"context"
	"time"

	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// startWindow is the time for the whole start. fx returns at its deadline with an error
// that names nothing, so the end of it is kept for rolling back and for reporting.
type startWindow struct {
	deadline time.Time // zero if there is none
	// reserve is what services leave unused. Hooks were written for fx's whole time, and leave only hookReserve.
	reserve, hookReserve time.Duration
	// noReserve is set if the caller goes on waiting after the deadline, so that nothing is kept back.
	noReserve bool
}

func newStartWindow(ctx context.Context, host *supervision.Host) startWindow {
	const maxReserve = 2 * time.Second
	deadline, limited := ctx.Deadline()
	if !limited {
		w := startWindow{reserve: maxReserve, hookReserve: maxReserve}
		if host != nil && host.StartLimit > 0 {
			w.deadline = time.Now().Add(host.StartLimit)
			w.noReserve = true
		}
		return w
	}
	left := max(0, time.Until(deadline))
	return startWindow{deadline: deadline, reserve: min(left/10, maxReserve), hookReserve: min(left/50, maxMargin)}
}

func (w startWindow) reserveFor(u *unit) time.Duration {
	if u.kind == kindHook {
		return w.hookReserve
	}
	return w.reserve
}

// limit returns u's own limit, or what is left of the window if that is less.
func (w startWindow) limit(u *unit) limit {
	own := limit{u.startLimit, u.StartSetting}
	if w.deadline.IsZero() {
		return own
	}
	left := time.Until(w.deadline)
	if !w.noReserve {
		left -= w.reserveFor(u)
	}
	if own.duration > 0 && own.duration <= left {
		return own
	}
	return limit{max(left, 1), "fx.StartTimeout"}
}

// limit is a timeout, for which 0 means none, and the name of what sets it.
type limit struct {
	duration time.Duration
	setting  string
}

// limitError is an error that a timeout has caused.
type limitError struct {
	error
	setting string
}

func (e limitError) Error() string { return e.error.Error() + "; the limit is set by " + e.setting }
func (e limitError) Unwrap() error { return e.error }

// earlier returns the earlier of two deadlines. The zero time means no deadline.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func rounded(d time.Duration) time.Duration {
	if d >= time.Second {
		return d.Round(100 * time.Millisecond)
	}
	return d.Round(time.Millisecond)
}

// timeout is an error that matches context.DeadlineExceeded without saying so.
type timeout struct{ text string }

func (t timeout) Error() string { return t.text }
func (timeout) Unwrap() error   { return context.DeadlineExceeded }
