// Package fxtest runs an fxkit application, or a part of one, in a test.
//
//	func TestHello(t *testing.T) {
//		app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Set("greeting.text", "Hi"))
//		status, body := app.Get("/hello")
//		...
//	}
//
// The application is put together as app.Main does it, in the environment "test",
// with every server on a free loopback port. It is stopped when the test ends. A
// service that fails, fails the test, and a failed test shows the application's log.
//
// Nothing here touches the process, so tests may call t.Parallel.
package fxtest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// App is an application under test.
type App struct {
	t        testing.TB
	settings *settings
	app      *boot.App
	logs     *recorder
	label    label
	clients  clients
	history  *wiring.History // nil without a registry

	// started says that a start has been tried, and running that it has succeeded and no stop has followed.
	started, running bool
	mu               sync.Mutex
	// failures holds the services' failures, until they are reported.
	failures []service.Event
}

// Start builds the application and starts it. An error ends the test.
func Start(t testing.TB, compose func(*fxconf.Config) fx.Option, opts ...Option) *App {
	t.Helper()
	a := New(t, compose, opts...)
	a.Start()
	return a
}

// New builds the application: it runs the constructors and starts nothing. An error ends the test.
func New(t testing.TB, compose func(*fxconf.Config) fx.Option, opts ...Option) *App {
	t.Helper()
	a, err := TryNew(t, compose, opts...)
	if err != nil {
		t.Fatalf("fxtest: the application cannot be built:\n%v", err)
	}
	return a
}

// TryNew is [New] for a test that expects an error.
func TryNew(t testing.TB, compose func(*fxconf.Config) fx.Option, opts ...Option) (*App, error) {
	t.Helper()
	a := &App{t: t, settings: newSettings(opts), logs: newRecorder()}
	a.label = newLabel(a)
	var err error
	a.label.do(func() { err = a.build(compose, app.Mode{Command: "run"}) })
	if err != nil {
		return nil, err
	}
	a.Supervisor().OnChange(a.watch)
	t.Cleanup(a.cleanUp)
	for _, unmatched := range a.settings.unmatched(a.app) {
		t.Errorf("fxtest: %s", unmatched)
	}
	var names []string
	for _, s := range a.Supervisor().Snapshot() {
		names = append(names, s.Name)
	}
	for _, name := range a.settings.mayFail {
		if !slices.Contains(names, name) {
			t.Errorf("fxtest: MayFail(%q) matches no service%s", name, spelling.Hint(name, names))
		}
	}
	return a, nil
}

func (a *App) build(compose func(*fxconf.Config) fx.Option, mode app.Mode) error {
	conf, err := fxconf.Load(a.t.Context(), slices.Concat([]fxconf.Option{fxconf.Environment("test")}, a.settings.load, a.settings.lastStore())...)
	if err != nil {
		return err
	}
	a.app = boot.New(conf, nil, a.logs)
	a.app.Selection = boot.Selection{StandIns: a.settings.standIns, Silent: true}
	return a.app.Build(fx.Options(
		compose(conf),
		a.settings.listeners,
		fx.Supply(mode, app.Operands(nil)),
		fx.Populate(&a.settings.reads),
		fx.Invoke(a.findHistory),
		fx.Options(a.settings.extra...),
	))
}

func (a *App) watch(e service.Event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if e.Err != nil && !slices.Contains(a.settings.mayFail, e.Service) && len(a.failures) < maxRecords {
		a.failures = append(a.failures, e)
	}
}

func (a *App) takeFailures() []service.Event {
	a.mu.Lock()
	defer a.mu.Unlock()
	failures := a.failures
	a.failures = nil
	return failures
}

// Start starts the application. An error ends the test.
func (a *App) Start() {
	a.t.Helper()
	if err := a.TryStart(); err != nil {
		a.t.Fatalf("fxtest: %v", err)
	}
}

// TryStart is [App.Start] for a test that expects an error.
func (a *App) TryStart() (err error) {
	a.label.do(func() { err = a.app.Start(context.WithoutCancel(a.t.Context())) })
	a.started = true
	a.running = a.running || err == nil
	if err != nil {
		a.takeFailures()
	}
	return err
}

// Stop stops the application before the test ends. A failure of any service, then or earlier, fails the test.
func (a *App) Stop() {
	a.t.Helper()
	err := a.stop()
	failures := a.takeFailures()
	for _, e := range failures {
		a.t.Errorf("fxtest: the service %s failed: %v", e.Service, e.Err)
	}
	if err != nil && len(failures) == 0 && len(a.settings.mayFail) == 0 {
		a.t.Errorf("fxtest: %v", err)
	}
}

// TryStop is [App.Stop] for a test that expects a failure. It returns the failure
// that ended the application, and any failures of stopping.
func (a *App) TryStop() error {
	err := a.stop()
	a.takeFailures()
	return err
}

func (a *App) stop() (err error) {
	a.clients.close()
	if a.running {
		a.running = false
		a.label.do(func() { err = a.app.Stop() })
	}
	return err
}

func (a *App) cleanUp() {
	a.t.Helper()
	a.Stop()
	if !a.started {
		a.app.Discard()
	}
	if a.settings.checkLeaks {
		if leaked := a.label.leakedStacks(); leaked != "" {
			a.t.Errorf("fxtest: goroutines of the application are still running:\n%s", leaked)
		}
	}
	if a.t.Failed() {
		a.t.Logf("fxtest: the application's log:\n%s", a.logs)
	}
}

// Config returns the application's configuration. Call its Reload to apply a changed store.
func (a *App) Config() *fxconf.Config { return a.app.Conf }

// Supervisor returns the application's supervisor.
func (a *App) Supervisor() *service.Supervisor { return a.app.Supervisor }

// AssertStartsBefore fails the test unless the service first is certain to be
// running before second starts. It goes by the graph, not by what happened this time.
func (a *App) AssertStartsBefore(first, second string) bool {
	a.t.Helper()
	err := startsBefore(a.Supervisor().Snapshot(), first, second)
	if err != nil {
		a.t.Errorf("fxtest: %v", err)
	}
	return err == nil
}

func startsBefore(services []service.Status, first, second string) error {
	var names []string
	later := map[string]bool{} // the services that wait for first
	leadsBack := func(name string) bool { return name == first || later[name] }
	for _, s := range services {
		names = append(names, s.Name)
		later[s.Name] = slices.ContainsFunc(s.Needs, leadsBack) || slices.ContainsFunc(s.WaitsFor, leadsBack)
	}
	var errs []error
	for _, name := range []string{first, second} {
		if !slices.Contains(names, name) {
			errs = append(errs, fmt.Errorf("no service is named %q%s", name, spelling.Hint(name, names)))
		}
	}
	if len(errs) == 0 && !later[second] {
		return fmt.Errorf("%s does not wait for %s; have its constructor take it, or use service.After", second, first)
	}
	return errors.Join(errs...)
}
