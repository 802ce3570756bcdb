package fxtest

import (
	"maps"
	"slices"
	"testing"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
)

// Component starts one registry component alone, and returns it. config is its
// section, as for [Set]; it may hold references, or be nil. Give it its dependencies
// with [With]. Its id is "component".
func Component[T any](t testing.TB, definition fxregistry.Definition, config any, opts ...Option) T {
	t.Helper()
	names := definition.Names()
	if len(names) != 1 {
		t.Fatalf("fxtest: Component takes the definition of one component, not of %d", len(names))
	}
	var all fxregistry.Collection[T]
	compose := func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxregistry.Module(conf, definition), fxregistry.Collect[T]("test"))
	}
	entry := Config(fxconf.Set("registry:test.component.main", names[0]), fxconf.Set("component", config))
	Start(t, compose, slices.Concat([]Option{entry}, opts, []Option{Populate(&all)})...)
	component, _ := all.Get("component")
	return component
}

// Modules starts compose on the named configuration modules, in place of the
// application's stores and of the modules that it would choose.
func Modules(t testing.TB, compose func(*fxconf.Config) fx.Option, names []string, opts ...Option) *App {
	t.Helper()
	only := Config(fxconf.Meta(`{"stores": []}`), fxconf.Set("modules", append([]string{}, names...)))
	return Start(t, compose, append([]Option{only}, opts...)...)
}

// ValidateEnvironments builds the application in every registered environment, as
// the validate command does, and reports all that fail. It starts nothing.
func ValidateEnvironments(t testing.TB, compose func(*fxconf.Config) fx.Option, opts ...Option) {
	t.Helper()
	stages, err := fxconf.Environments(newSettings(opts).load...)
	if err != nil {
		t.Fatalf("fxtest: %v", err)
	}
	// An override need only match in some environment.
	var unmatched []string
	for i, name := range slices.Sorted(maps.Keys(stages)) {
		a := &App{t: t, settings: newSettings(append(slices.Clip(opts), Config(fxconf.Environment(name)))), logs: newRecorder()}
		a.settings.listeners = fx.Options() // they are checked as they are configured
		if err := a.build(compose, app.Mode{Command: "validate", DryRun: true}); err != nil {
			t.Errorf("fxtest: the environment %s is not valid:\n%v", name, err)
			unmatched = nil
			continue
		}
		here := a.settings.unmatched(a.app)
		unmatched = slices.DeleteFunc(unmatched, func(c string) bool { return !slices.Contains(here, c) })
		if i == 0 {
			unmatched = here
		}
	}
	for _, complaint := range unmatched {
		t.Errorf("fxtest: %s", complaint)
	}
}
