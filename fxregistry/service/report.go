package service

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/callback"
)

// listener is the user's code, as the log's handler is. Each has a queue, so that none can stall or kill the loop.
type listener struct {
	fn        func(Event)
	queue     callback.Queue
	cancelled atomic.Bool
	overflown atomic.Bool
}

// OnChange calls fn for every change of state, in order, until cancel is called. fn may call
// the supervisor's methods. Supervision waits for it, but for no more than 250 ms in any 10 s.
// After that it gets the changes late, and misses them while it is 65,536 behind.
func (s *Supervisor) OnChange(fn func(Event)) (cancel func()) {
	l := &listener{fn: fn}
	l.queue.Failed = func(err error) {
		s.logSoon(func(log *slog.Logger) { log.Error("a listener failed", "error", err) })
	}
	remove := s.listeners.Add(l)
	return func() {
		l.cancelled.Store(true)
		remove()
	}
}

func (s *Supervisor) notifyListeners(e Event) {
	for l := range s.listeners.All {
		accepted := l.queue.Do(func() {
			if !l.cancelled.Load() {
				l.fn(e)
			}
		})
		if accepted {
			continue
		}
		alreadyLogged := l.overflown.Swap(true)
		if !alreadyLogged {
			s.logSoon(func(log *slog.Logger) { log.Error("a listener is stuck, and misses changes of state") })
		}
	}
}

// logNow waits for the line to be written, unless the log is slow. logSoon does not.
func (s *Supervisor) logNow(write func(*slog.Logger)) { s.logging.Do(func() { write(s.log.Load()) }) }
func (s *Supervisor) logSoon(write func(*slog.Logger)) {
	s.logging.Post(func() { write(s.log.Load()) })
}

func (s *Supervisor) flush() {
	for l := range s.listeners.All {
		l.queue.Flush()
	}
	s.logging.Flush()
}

func (s *Supervisor) logFailure(message string, u *unit, err error) {
	s.logNow(func(log *slog.Logger) {
		attrs := []any{"service", u.label, "error", err}
		if p, ok := errors.AsType[*PanicError](err); ok {
			attrs = append(attrs, "stack", string(p.Stack))
		}
		log.Error(message, attrs...)
	})
}

func (s *Supervisor) update(u *unit, change func(*Status)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&u.status)
}

// report changes the state that n shows, and tells the log and the listeners.
func (r *run) report(n *node, to State, err error) {
	s := r.s
	from := n.status.State
	now := time.Now()
	if from == to && err == nil {
		return
	}
	s.update(n.unit, func(status *Status) { status.enter(to, now, err) })
	switch {
	case n.staged && !n.tolerated, n.frozen != nil: // the swap tells of these
	case err != nil && to == StateRestarting && n.backoff.pause > 0:
		s.logFailure(fmt.Sprintf("service failed; restarting in %s", n.backoff.pause.Round(time.Millisecond)), n.unit, err)
	case err != nil && to == StateRestarting:
		s.logFailure("service failed; restarting with its dependency", n.unit, err)
	case err != nil:
		s.logFailure("service failed", n.unit, err)
	case n.visible():
		s.logSoon(func(log *slog.Logger) { log.Debug("service "+to.String(), "service", n.label) })
	}
	if from != to && n.shown() && n.frozen == nil {
		s.notifyListeners(Event{Service: n.label, From: from, To: to, At: now, Err: err})
	}
}

func (s *Status) enter(to State, now time.Time, err error) {
	switch {
	case to == StateStarting:
		s.Began = now
		if s.State != StateNew {
			s.Restarts++
		}
	case s.State == StateStarting:
		s.StartTook = now.Sub(s.Began)
	}
	s.State, s.Since = to, now
	if err != nil {
		s.Err = err
	}
}

// logSlow says what a long start or stop is waiting for.
func (r *run) logSlow(threshold time.Duration) {
	state, what := StateStarting, "still starting"
	if r.stopping {
		state, what = StateStopping, "still stopping"
	}
	var slow []string
	for _, n := range r.nodes {
		if since := time.Since(n.status.Since); n.status.State == state && since >= threshold/2 {
			slow = append(slow, fmt.Sprintf("%s (%s)", n.label, since.Round(time.Second)))
		}
	}
	if len(slow) > 0 {
		r.s.logNow(func(log *slog.Logger) { log.Warn(what, "waiting_for", listed(slow)) })
	}
}
