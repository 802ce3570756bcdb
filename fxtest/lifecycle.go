package fxtest

import (
	"testing"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// Lifecycle is an fx.Lifecycle for a test that calls constructors by hand. Hooks and
// services start in the order they were added, and stop in reverse when the test ends.
type Lifecycle struct {
	t        testing.TB
	hooks    []func(fx.Lifecycle, *service.Supervisor) error
	settings []Option
	app      *App
}

// NewLifecycle returns an empty lifecycle.
func NewLifecycle(t testing.TB, opts ...Option) *Lifecycle { return &Lifecycle{t: t, settings: opts} }

// Append implements fx.Lifecycle.
func (l *Lifecycle) Append(hook fx.Hook) {
	l.hooks = append(l.hooks, func(lc fx.Lifecycle, _ *service.Supervisor) error {
		lc.Append(hook)
		return nil
	})
}

// Add has a service supervised.
func (l *Lifecycle) Add(svc any, opts ...service.Option) {
	l.hooks = append(l.hooks, func(_ fx.Lifecycle, s *service.Supervisor) error { return s.Add(svc, opts...) })
}

// Start starts what has been added. An error ends the test.
func (l *Lifecycle) Start() {
	l.t.Helper()
	l.app = Start(l.t, func(*fxconf.Config) fx.Option {
		var invokes []fx.Option
		for _, add := range l.hooks {
			invokes = append(invokes, fx.Invoke(add))
		}
		return fx.Options(invokes...)
	}, l.settings...)
}

// Stop stops it all before the test ends. An error fails the test.
func (l *Lifecycle) Stop() {
	l.t.Helper()
	if l.app != nil {
		l.app.Stop()
	}
}
