package app

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Job makes the application one that ends. Its command run starts everything, calls fn, and stops when that returns.
// The exit status is 0 only if fn has returned nil before a signal, or a failure, has ended its context.
//
// D comes from fx: one type, an fx.In for several, or struct{} for none.
func Job[D any](fn func(context.Context, D) error) Option {
	return func(p *program) {
		if fn == nil || p.job != nil {
			p.misuse = errors.Join(p.misuse, errors.New("app.Job takes a function, and is given once; for more, use app.Command"))
			return
		}
		p.job = newJob("the job", newWork(fn))
	}
}

// work is a function of the application's, whatever it takes.
type work struct {
	// signature is that of a function which takes the same from fx.
	signature reflect.Type
	// constructor returns an fx constructor, which gives j the function with its dependencies.
	constructor func(j *job) any
}

func newWork[D any](fn func(context.Context, D) error) *work {
	bind := func(j *job, deps D, shutdowner fx.Shutdowner) *job {
		j.fn = func(ctx context.Context) error { return fn(ctx, deps) }
		j.shutdowner = shutdowner
		return j
	}
	if _, none := any(new(D)).(*struct{}); none {
		return &work{reflect.TypeFor[func()](), func(j *job) any {
			return func(shutdowner fx.Shutdowner) *job { return bind(j, *new(D), shutdowner) }
		}}
	}
	return &work{reflect.TypeFor[func(D)](), func(j *job) any {
		return func(deps D, shutdowner fx.Shutdowner) *job { return bind(j, deps, shutdowner) }
	}}
}

// job is the service that does the work. It is the last to start, and so the first to be stopped.
type job struct {
	name       string
	work       *work
	fn         func(context.Context) error
	shutdowner fx.Shutdowner
	// started is closed once the application has started, so that the work's error is never taken for the start's.
	started  chan struct{}
	finished atomic.Bool
}

func newJob(name string, w *work) *job {
	return &job{name: name, work: w, started: make(chan struct{})}
}

// service returns the option that provides j, which may be nil.
func (j *job) service() fx.Option {
	if j == nil {
		return fx.Options()
	}
	whenFinished := supervision.Option[service.Option](func(s *supervision.Settings) { s.Finished = j.finish })
	return service.Provide(j.work.constructor(j), service.Named(j.name), service.InPhase(service.PhaseReady+2), whenFinished)
}

func (j *job) release() {
	if j != nil {
		close(j.started)
	}
}

func (j *job) Run(ctx context.Context) error {
	select {
	case <-j.started:
	case <-ctx.Done():
		return nil
	}
	return j.fn(ctx)
}

// finish is called before any stop has ended Run's context, or not at all.
func (j *job) finish() {
	j.finished.Store(true)
	_ = j.shutdowner.Shutdown() // it fails only if the application has been told to stop already
}

// unfinished returns an error if there is work that should have ended by itself, and has not.
func (p *program) unfinished() error {
	if p.job == nil || p.longRunning || p.job.finished.Load() {
		return nil
	}
	return fmt.Errorf("%s was stopped before it had finished", p.job.name)
}
