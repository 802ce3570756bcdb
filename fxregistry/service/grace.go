package service

import (
	"context"
	"sync"
	"time"
)

// grace is the time for going down. It is counted once for all services, from the moment
// that the shutdown begins, whether a signal, a failure or a failed start is the cause.
//
// A service that has not stopped by the deadline is abandoned. The services whose turn comes later
// must still get their Stop, so overtime follows: a tenth of the period, and at most maxOvertime.
// Each step in overtime gets half of what is left of it, and at least minStep.
//
// Take a period of 15s, and a server that hangs in Stop. It is abandoned at 15s, and 1.5s of overtime
// begin. The next step gets 750ms. If that hangs too, the step after it gets about 375ms.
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
// exits. It lets the stuck service be named, and quick services be stopped after it.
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
	deadline time.Time
	// earliestEnd is when the step may be ended at the soonest, if the grace period is cut short.
	earliestEnd time.Time
	// overtime is set if the grace period had run out, or nearly so.
	overtime bool
	// leeway is the time past the deadline in which code that heeds its context can still return its error.
	leeway time.Duration
}

// allow returns the allowance for a step that begins now. own is the service's own deadline, or zero.
func (g *grace) allow(own time.Time) allowance {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	overtime := min(g.period/10, maxOvertime)
	minimum := max(overtime/2, min(minStep, g.period/2))
	if !g.deadline.IsZero() && !now.Before(g.deadline) {
		minimum = max(g.deadline.Add(overtime).Sub(now)/2, minStep)
	}
	a := allowance{deadline: earlier(own, g.deadline), earliestEnd: now.Add(minimum)}
	switch {
	case a.deadline.IsZero():
		a.deadline = now.Add(g.period)
	case !g.deadline.IsZero() && g.deadline.Before(a.earliestEnd):
		a.deadline, a.overtime = earlier(own, a.earliestEnd), true
	}
	const minLeeway, maxLeeway = 10 * time.Millisecond, 50 * time.Millisecond
	a.leeway = min(max(a.deadline.Sub(now)/50, minLeeway), maxLeeway)
	if margin := g.margin(); margin > 0 && !a.overtime {
		a.leeway = min(a.leeway, margin/2)
	}
	return a
}

// context returns a context that ends when the allowance does.
func (g *grace) context(parent context.Context, a allowance) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithDeadline(parent, a.deadline)
	// fx's Stop may yet come with an earlier deadline, or be cancelled.
	unlink := context.AfterFunc(g.over, func() {
		if time.Now().Before(a.deadline) && a.earliestEnd.Before(a.deadline) {
			select {
			case <-time.After(time.Until(a.earliestEnd)):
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
