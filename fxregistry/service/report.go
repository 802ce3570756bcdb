package service

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// enter moves n to a state, and tells the log and the listeners.
func (r *run) enter(n *node, to State, err error) {
	s, from, now := r.s, n.status.State, time.Now()
	if from == to && err == nil {
		return
	}
	listeners := s.update(n.unit, func(status *Status) {
		switch {
		case to == StateStarting && from != StateNew:
			status.Restarts++
			fallthrough
		case to == StateStarting:
			status.Began = now
		case from == StateStarting:
			status.StartTook = now.Sub(status.Began)
		}
		if status.State, status.Since = to, now; err != nil {
			status.Err = err
		}
	})
	switch {
	case err == nil:
		s.log.Debug("service "+to.String(), "service", n.label)
	case to == StateRestarting:
		s.logFailure(fmt.Sprintf("service failed; restarting in %s", n.pause.Round(time.Millisecond)), n.unit, err)
	default:
		s.logFailure("service failed", n.unit, err)
	}
	if from == to {
		return
	}
	event := Event{Service: n.label, From: from, To: to, At: now, Err: err}
	for _, listener := range listeners {
		attempt(func() error { (*listener)(event); return nil }, func(err error) {
			if err != nil {
				s.logFailure("a listener failed", n.unit, err)
			}
		})
	}
}

// update changes a unit's status, and returns the listeners of the moment.
func (s *Supervisor) update(u *unit, change func(*Status)) []*func(Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&u.status)
	return s.listeners
}

func (s *Supervisor) publish(up, stopping bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up, s.stopping, s.err = up, stopping, err
}

func (s *Supervisor) logFailure(message string, u *unit, err error) {
	attrs := []any{"service", u.label, "error", err}
	if p, ok := errors.AsType[*PanicError](err); ok {
		attrs = append(attrs, "stack", string(p.Stack))
	}
	s.log.Error(message, attrs...)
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
		r.s.log.Warn(what, "waiting_for", listed(slow))
	}
}

// waitingOn is the tail of a start's error: the services that n held back.
func waitingOn(n *node) string {
	var names []string
	var list func(n *node)
	list = func(n *node) {
		for _, d := range n.dependants {
			switch {
			case d.gate && d.kind != outlives:
				list(d.node)
			case d.kind != outlives && !d.settled:
				names = append(names, d.label)
			}
		}
	}
	if list(n); len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return "; waiting on it: " + listed(slices.Compact(names))
}
