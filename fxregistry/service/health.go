package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// ReadinessChecker is a service that can tell whether it can do its work now.
type ReadinessChecker interface {
	// CheckReady is called only while the service is running, one call at a time, and gets 2 s.
	CheckReady(context.Context) error
}

// LivenessChecker is a service that can tell that only a new process would help.
type LivenessChecker interface {
	// CheckAlive is called only while the service is running, one call at a time, and gets 2 s.
	CheckAlive(context.Context) error
}

// Health is the answer to a probe.
type Health struct {
	// OK is false if the application or one of its critical services has a problem.
	OK bool
	// Problems of non-critical services leave OK true: the application is degraded.
	Problems []Problem
}

// Problem is one reason for ill health.
type Problem struct {
	// Service is empty if the problem is the whole application's.
	Service  string
	Critical bool
	Err      error
}

// Readiness tells whether the application should be sent work: it has started, is
// not stopping, and every critical service is running and passes its [ReadinessChecker].
func (s *Supervisor) Readiness(ctx context.Context) Health {
	var own []Problem
	s.mu.Lock()
	if s.stopping {
		own = []Problem{{Critical: true, Err: errors.New("the application is stopping")}}
	} else if !s.up {
		own = []Problem{{Critical: true, Err: errors.New("the application has not started")}}
	}
	s.mu.Unlock()
	return s.probe(ctx, own, func(u *unit, state State) (*check, bool) {
		return u.ready, state == StateRunning || state == StateTerminated
	})
}

// Liveness tells whether the process is worth keeping: no critical service has
// failed for good or fails its [LivenessChecker]. Starting and restarting are alive.
func (s *Supervisor) Liveness(ctx context.Context) Health {
	return s.probe(ctx, nil, func(u *unit, state State) (*check, bool) { return u.alive, state != StateFailed })
}

func (s *Supervisor) probe(ctx context.Context, problems []Problem, judge func(*unit, State) (c *check, stateOK bool)) Health {
	type pending struct {
		*unit
		*verdict
	}
	var checks []pending
	s.mu.Lock()
	for _, u := range s.units {
		status := u.shownStatus()
		switch c, stateOK := judge(u, status.State); {
		case !u.shown():
		case !stateOK && status.Err != nil:
			problems = append(problems, Problem{u.label, !u.nonCritical, fmt.Errorf("%s: %w", status.State, status.Err)})
		case !stateOK:
			problems = append(problems, Problem{u.label, !u.nonCritical, errors.New(status.State.String())})
		case c != nil && status.State == StateRunning && u.frozen == nil:
			checks = append(checks, pending{u, c.begin(s.current.base)})
		}
	}
	s.mu.Unlock()
	for _, c := range checks {
		if err := c.wait(ctx); err != nil && !c.retiring.Load() { // a swap may have stopped it meanwhile
			problems = append(problems, Problem{c.label, !c.nonCritical, err})
		}
	}
	health := Health{OK: true, Problems: problems}
	for _, p := range problems {
		health.OK = health.OK && !p.Critical
	}
	return health
}

const checkTimeout = 2 * time.Second

// check lets probes share a call, so that a check that hangs costs one goroutine.
type check struct {
	fn      step
	mu      sync.Mutex
	running *verdict
}

type verdict struct {
	deadline time.Time
	done     chan struct{}
	err      error
}

func (c *check) begin(base context.Context) *verdict {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running == nil {
		v := &verdict{deadline: time.Now().Add(checkTimeout), done: make(chan struct{})}
		ctx, cancel := context.WithDeadline(base, v.deadline)
		c.running = v
		go guard(func() error { return c.fn(ctx) }, func(err error) {
			cancel()
			c.mu.Lock()
			defer c.mu.Unlock()
			c.running, v.err = nil, err
			close(v.done)
		})
	}
	return c.running
}

func (v *verdict) wait(ctx context.Context) error {
	err := error(timeout{"its health check has not answered within " + checkTimeout.String()})
	select {
	case <-v.done:
	case <-time.After(time.Until(v.deadline)):
	case <-ctx.Done():
		err = ctx.Err()
	}
	select {
	case <-v.done: // it may have been done while a slower check was awaited
		return v.err
	default:
		return err
	}
}
