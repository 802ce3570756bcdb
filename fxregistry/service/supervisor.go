package service

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"go.uber.org/fx"
)

// Supervisor runs the services of one application. [Module] provides it.
// Its methods are safe for concurrent use.
type Supervisor struct {
	shutdowner fx.Shutdowner
	dot        fx.DotGraph
	defaults   settings
	log        *slog.Logger

	linking sync.Once
	linkErr error

	mu        sync.Mutex
	units     []*unit // as constructed
	order     []*unit // as linked, with gates
	named     map[string]int
	sealed    bool
	listeners []*func(Event)
	current   *run
	up        bool // the application has started and is not stopping
	stopping  bool
	err       error
}

// Add supervises a value that a constructor has made. [Provide] is the usual way;
// Add is for a constructor that makes a number of services, or only sometimes one.
//
// Pass [ProvidedAs] to give the service its constructor's dependencies. Without
// that it is ordered like a hook. The error wraps [ErrNotService] if the value is none.
func (s *Supervisor) Add(value any, opts ...Option) error {
	u, err := newUnit(value, s.defaults.with(opts))
	if err != nil {
		return err
	}
	return s.add(u)
}

func (s *Supervisor) add(u *unit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sealed {
		return fmt.Errorf("%s comes too late: services and hooks are added while the application is constructed", u.name)
	}
	if s.named == nil {
		s.named = map[string]int{}
	}
	if u.id, u.label = len(s.units), u.name; s.named[u.name] > 0 {
		u.label = fmt.Sprintf("%s#%d", u.name, s.named[u.name]+1)
	}
	s.named[u.name]++
	s.units = append(s.units, u)
	return nil
}

// Validate works out the order of the services, and reports an [After] that names
// nothing or makes a cycle. Starting does so too. Call it only once fx.New has
// returned, since no service can be added after it.
func (s *Supervisor) Validate() error {
	s.linking.Do(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sealed = true
		s.order, s.linkErr = link(s.units, string(s.dot))
	})
	return s.linkErr
}

// Missing lists every type that a service's constructor needs, directly or through
// others, and that nothing provides. fx reports only the first. Use it to explain an
// fx.New that has failed: it also counts constructors that fx.Replace stands in for.
func (s *Supervisor) Missing() []string {
	w, err := parseDot(string(s.dot))
	if err != nil {
		return nil // Validate reports it
	}
	return w.missing()
}

// Snapshot describes every service and hook, each after those it waits for.
// Before [Supervisor.Validate] or the start, their dependencies are not yet known.
func (s *Supervisor) Snapshot() []Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	units := s.order
	if units == nil {
		units = s.units
	}
	var all []Status
	for _, u := range units {
		if !u.gate {
			all = append(all, u.describe())
		}
	}
	return all
}

func (u *unit) describe() Status {
	status := u.status
	status.Name, status.Critical, status.Hook = u.label, !u.nonCritical, u.hook
	seen := map[*unit]bool{}
	var list func(edges []edge)
	list = func(edges []edge) {
		for _, e := range edges {
			switch {
			case e.kind == outlives || seen[e.to]:
				continue
			case e.to.gate:
				list(e.to.edges)
			case e.kind == needs:
				status.Needs = append(status.Needs, e.to.label)
			default:
				status.WaitsFor = append(status.WaitsFor, e.to.label)
			}
			seen[e.to] = true
		}
	}
	list(u.edges)
	return status
}

// OnChange calls fn for every change of state, in order, until cancel is called.
// Supervision waits for fn, so it must not block; it may call the supervisor's methods.
func (s *Supervisor) OnChange(fn func(Event)) (cancel func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listeners = append(slices.Clip(s.listeners), &fn)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.listeners = slices.DeleteFunc(slices.Clone(s.listeners), func(p *func(Event)) bool { return p == &fn })
	}
}

// Err returns the failure that ended the application or its start, and what has
// gone wrong in stopping. It is there even when fx has returned at its deadline.
func (s *Supervisor) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

// Wait blocks until every service that started has stopped or been abandoned, or
// ctx ends. It returns at once if the application was never started.
func (s *Supervisor) Wait(ctx context.Context) error {
	s.mu.Lock()
	r := s.current
	s.mu.Unlock()
	if r == nil {
		return nil
	}
	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// start is the real OnStart hook.
func (s *Supervisor) start(ctx context.Context) error {
	if err := s.Validate(); err != nil {
		return err
	}
	r := newRun(ctx, s)
	if err := s.begin(ctx, r); err != nil {
		return err
	}
	go r.loop(ctx)
	return <-r.started
}

func (s *Supervisor) begin(ctx context.Context, r *run) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case ctx.Err() != nil: // under the lock, so that a stop which follows the cancellation cannot miss r
		return ctx.Err()
	case s.current != nil && !s.current.finished():
		return errors.New("the application is still stopping")
	}
	s.current, s.err, s.stopping = r, nil, false
	for _, u := range s.units {
		u.status = Status{}
	}
	return nil
}

// stop is the real OnStop hook.
func (s *Supervisor) stop(ctx context.Context) error {
	s.mu.Lock()
	r := s.current
	s.mu.Unlock()
	if r == nil {
		return nil
	}
	inside := within(ctx)
	r.post(func() { r.requestStop(inside) })
	var due <-chan time.Time
	if !inside.deadline.IsZero() {
		due = time.After(time.Until(inside.deadline))
	}
	select {
	case <-r.done:
	case <-due:
	case <-ctx.Done():
	}
	r.overdue(errOverdue)
	<-r.done
	if r.reported {
		return nil
	}
	return s.Err()
}

// window is the part of fx's time that the supervisor uses. fx returns at its
// deadline with an error that names nothing, so the last tenth is kept for
// rolling back, or for stopping the rest, and for reporting.
type window struct {
	deadline time.Time // zero if there is none
	reserve  time.Duration
}

func within(ctx context.Context) window {
	const maxReserve = 2 * time.Second
	deadline, ok := ctx.Deadline()
	if !ok {
		return window{reserve: maxReserve}
	}
	reserve := max(0, min(time.Until(deadline)/10, maxReserve))
	return window{deadline.Add(-reserve), reserve}
}

// limit shortens d, for which 0 means no limit, to what is left.
func (w window) limit(d time.Duration) time.Duration {
	if left := max(time.Until(w.deadline), 1); !w.deadline.IsZero() && (d <= 0 || left < d) {
		return left
	}
	return d
}
