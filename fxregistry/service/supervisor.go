package service

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Supervisor runs the services of one application. [Module] provides it.
// Its methods are safe for concurrent use.
type Supervisor struct {
	graph      *fxgraph.Graph
	defaults   settings
	shutdowner fx.Shutdowner
	// host is nil under plain fx.
	host *supervision.Host

	log       atomic.Pointer[slog.Logger]
	logging   callback.Queue
	listeners callback.List[*listener]

	planning sync.Once
	planErr  error

	// topologyMu guards the constraints between units, and which units are shown. It is taken before mu.
	topologyMu sync.RWMutex

	mu     sync.Mutex
	units  []*unit // as constructed
	byCall map[*fxgraph.Call][]*unit
	// insertionPoint marks where in units a swap adds a unit that has no predecessor.
	insertionPoint *unit
	checks         []func() error // given to Expect
	swap           *swap
	named          map[string]int
	values         values
	warnings       []string
	sealed         bool
	plan           *planner
	current        *run
	up             bool // the application has started and is not stopping
	stopping       bool
	err            error
}

// Validate works out the order of the services. It reports an [After] or a [ProvidedAs] that names
// nothing and a cycle. It warns where two rules of order conflict, and of likely mistakes, such as a value
// with Start or Stop that nothing supervises. Starting does so too.
// Call it only once fx.New has returned, since no service can be added after it.
func (s *Supervisor) Validate() error {
	s.planning.Do(func() {
		var errs []error
		for _, check := range s.checks {
			errs = append(errs, check())
		}
		s.graph.Seal()
		errs = append(errs, s.replan())
		mistakes, err := s.findMistakes()
		s.planErr = errors.Join(append(errs, err)...)
		if s.planErr != nil {
			return
		}
		for _, warning := range slices.Concat(s.warnings, s.plan.warnings, mistakes) {
			s.logNow(func(log *slog.Logger) { log.Warn(warning) })
		}
	})
	return s.planErr
}

func (s *Supervisor) replan() error {
	s.topologyMu.Lock()
	defer s.topologyMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sealed = true
	p, err := plan(s.units, s.graph)
	if err == nil {
		s.plan = p
	}
	return err
}

// Missing lists every type that a service's constructor needs, directly or through
// others, and that nothing provides. fx reports only the first. Use it to explain an
// fx.New that has failed: it also counts constructors that fx.Replace stands in for.
func (s *Supervisor) Missing() []string {
	var lines []string
	for _, gap := range s.graph.GapsOfTakers(reflect.TypeFor[*Supervisor]()) {
		lines = append(lines, gap.Error())
	}
	return lines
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
	r := s.currentRun()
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

func (s *Supervisor) currentRun() *run {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current
}

func (s *Supervisor) setAppState(up, stopping bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.up = up
	s.stopping = stopping
	s.err = err
}

// start is the real OnStart hook.
func (s *Supervisor) start(ctx context.Context) error {
	if err := s.Validate(); err != nil {
		return err
	}
	r := newRun(ctx, s)
	if err := s.begin(ctx, r); err != nil {
		r.endHooks()
		return err
	}
	r.link(s.plan.units)
	go r.loop(ctx)
	err := <-r.started
	if err == nil {
		s.flush()
	}
	return err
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
	s.current = r
	s.err = nil
	s.stopping = false
	for _, u := range s.plan.units {
		u.status = Status{}
	}
	return nil
}

// stop is the real OnStop hook.
func (s *Supervisor) stop(ctx context.Context) error {
	r := s.currentRun()
	if r == nil {
		return nil
	}
	r.post(func() { r.requestStop(ctx) })
	select {
	case <-r.done:
	case <-ctx.Done():
		r.grace.expire()
		<-r.done
	}
	if r.reported {
		return nil
	}
	return s.Err()
}
