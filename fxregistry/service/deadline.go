package service

import (
	"context"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// startWindow is the time for the whole start. fx returns at its deadline with an error
// that names nothing, so the end of it is kept for rolling back and for reporting.
type startWindow struct {
	deadline time.Time // zero if there is none
	// reserve is what services leave unused. Hooks were written for fx's whole time, and leave only hookReserve.
	reserve, hookReserve time.Duration
	// whole is set if the caller goes on waiting after the deadline, so that nothing is kept back.
	whole bool
}

func newStartWindow(ctx context.Context, host *supervision.Host) startWindow {
	const maxReserve = 2 * time.Second
	deadline, limited := ctx.Deadline()
	if !limited {
		w := startWindow{reserve: maxReserve, hookReserve: maxReserve}
		if host != nil && host.StartLimit > 0 {
			w.deadline = time.Now().Add(host.StartLimit)
			w.whole = true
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
	if !w.whole {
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

// grace is the time for going down. It is counted once for all services, from the moment
// that the shutdown begins, whether a signal, a failure or a failed start is the cause.
//
// What has not stopped by then is abandoned. Those whose turn comes later
// are in overtime: each step of theirs gets half of what is left of that.
type grace struct {
	// hosted says that app or fxtest goes on waiting after fx's deadline.
	hosted bool
	// over ends with the grace period.
	over   context.Context
	expire context.CancelFunc

	mu       sync.Mutex
	period   time.Duration
	began    time.Time
	deadline time.Time // zero while there is none
	timer    *time.Timer
}

const (
	minStep     = 100 * time.Millisecond
	maxOvertime = 2 * time.Second
	maxMargin   = 250 * time.Millisecond
)

func newGrace(period time.Duration, hosted bool) *grace {
	g := &grace{period: period, hosted: hosted}
	over, cancel := context.WithCancel(context.Background())
	g.over = over
	g.expire = func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if now := time.Now(); g.deadline.IsZero() || now.Before(g.deadline) {
			g.deadline = now
		}
		if g.timer != nil {
			g.timer.Stop()
		}
		cancel()
	}
	return g
}

// margin is kept back from fx's deadline, at which a process that calls fx's Run
// exits. It lets the stuck service be named, and quick ones be stopped after it.
func (g *grace) margin() time.Duration {
	if g.hosted {
		return 0
	}
	return min(g.period/50, maxMargin)
}

// begin starts the clock, unless fx's Stop has.
func (g *grace) begin() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.began.IsZero() {
		g.began = time.Now()
		g.setDeadline(g.began.Add(g.period))
	}
}

// follow takes the deadline of fx's Stop. If the shutdown is under way, its time so far counts.
func (g *grace) follow(ctx context.Context) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now, underWay := time.Now(), !g.began.IsZero()
	if !underWay {
		g.began = now
	}
	deadline, limited := ctx.Deadline()
	if !limited || g.over.Err() != nil {
		return
	}
	given := max(0, deadline.Sub(now))
	if !underWay || given > g.period {
		g.period = given
	}
	g.setDeadline(earlier(deadline, g.began.Add(g.period)))
}

func (g *grace) setDeadline(t time.Time) {
	if g.timer != nil {
		g.timer.Stop()
	}
	g.deadline = t.Add(-g.margin())
	g.timer = time.AfterFunc(time.Until(g.deadline), g.expire)
}

func (g *grace) isOver() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return !g.deadline.IsZero() && !time.Now().Before(g.deadline)
}

// allowance is the time for one step of a stop.
type allowance struct {
	// deadline is when its time is up. If the grace period is cut short, that is no sooner than least.
	deadline, least time.Time
	// overtime is set if the grace period had run out, or nearly so.
	overtime bool
	// afterword is how long past the deadline one that heeds it may take to say what it left undone.
	afterword time.Duration
}

// allow returns the allowance for a step that begins now. own is the service's own deadline, or zero.
func (g *grace) allow(own time.Time) allowance {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	overtime := min(g.period/10, maxOvertime)
	least := max(overtime/2, min(minStep, g.period/2))
	if !g.deadline.IsZero() && !now.Before(g.deadline) {
		least = max(g.deadline.Add(overtime).Sub(now)/2, minStep)
	}
	a := allowance{deadline: earlier(own, g.deadline), least: now.Add(least)}
	switch {
	case a.deadline.IsZero():
		a.deadline = now.Add(g.period)
	case !g.deadline.IsZero() && g.deadline.Before(a.least):
		a.deadline, a.overtime = earlier(own, a.least), true
	}
	const minAfterword, maxAfterword = 10 * time.Millisecond, 50 * time.Millisecond
	a.afterword = min(max(a.deadline.Sub(now)/50, minAfterword), maxAfterword)
	if margin := g.margin(); margin > 0 && !a.overtime {
		a.afterword = min(a.afterword, margin/2)
	}
	return a
}

// context returns a context that ends when the allowance does.
func (g *grace) context(parent context.Context, a allowance) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithDeadline(parent, a.deadline)
	// fx's Stop may yet come with an earlier deadline, or be cancelled.
	unlink := context.AfterFunc(g.over, func() {
		if time.Now().Before(a.deadline) && a.least.Before(a.deadline) {
			select {
			case <-time.After(time.Until(a.least)):
				cancel()
			case <-ctx.Done():
			}
		}
	})
	return ctx, func() {
		unlink()
		cancel()
	}
}

// earlier takes the zero time for never.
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
