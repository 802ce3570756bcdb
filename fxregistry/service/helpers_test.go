package service_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errBoom = errors.New("boom")

// journal is the order in which things happened.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) add(line string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines, line)
}

func (j *journal) all() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.lines)
}

type step = func(context.Context) error

// fake is a service whose methods a test fills in. It writes "+name" when it has
// started and "-name" when it has stopped.
type fake struct {
	name             string
	log              *journal
	start, run, stop step
}

func do(ctx context.Context, fn step) error {
	if fn == nil {
		return nil
	}
	return fn(ctx)
}

func (f *fake) Start(ctx context.Context) error {
	err := do(ctx, f.start)
	if err == nil {
		f.log.add("+" + f.name)
	}
	return err
}

func (f *fake) Run(ctx context.Context) error { return do(ctx, f.run) }

func (f *fake) Stop(ctx context.Context) error {
	defer f.log.add("-" + f.name)
	return do(ctx, f.stop)
}

// provide adds f under its name, depending on the fakes that are named.
func (j *journal) provide(f fake, deps []string, opts ...service.Option) fx.Option {
	f.log = j
	tags := []string{`optional:"true" name:"-"`, `optional:"true" name:"-"`, `optional:"true" name:"-"`}
	for i, dep := range deps {
		tags[i] = `name:"` + dep + `"`
	}
	constructor := fx.Annotate(func(_, _, _ *fake) *fake { return &f }, fx.ParamTags(tags...), fx.ResultTags(`name:"`+f.name+`"`))
	return service.Provide(constructor, append([]service.Option{service.Named(f.name)}, opts...)...)
}

func (j *journal) hook(name string) fx.Option {
	return fx.Invoke(func(lc fx.Lifecycle) {
		lc.Append(fx.StartStopHook(func() { j.add("+" + name) }, func() { j.add("-" + name) }))
	})
}

// hookOn is a hook whose function takes the named fake.
func (j *journal) hookOn(name, taken string) fx.Option {
	return fx.Invoke(fx.Annotate(func(lc fx.Lifecycle, _ *fake) {
		lc.Append(fx.StartStopHook(func() { j.add("+" + name) }, func() { j.add("-" + name) }))
	}, fx.ParamTags("", `name:"`+taken+`"`)))
}

// Write lets a journal be a log.
func (j *journal) Write(line []byte) (int, error) {
	j.add(string(line))
	return len(line), nil
}

func (j *journal) asLog() fx.Option { return fx.Replace(slog.New(slog.NewTextHandler(j, nil))) }

func (j *journal) String() string { return strings.Join(j.all(), "") }

func on(names ...string) []string { return names }

func takes(d time.Duration) step {
	return func(ctx context.Context) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func failsAfter(d time.Duration) step {
	return func(ctx context.Context) error {
		if err := takes(d)(ctx); err != nil {
			return err
		}
		return errBoom
	}
}

// hangs ignores its context until the test ends.
func hangs(t *testing.T) step {
	release := make(chan struct{})
	t.Cleanup(func() { close(release) })
	return func(context.Context) error {
		<-release
		return errBoom
	}
}

type application struct {
	*fx.App
	*service.Supervisor
}

func tryBuild(opts ...fx.Option) application {
	var a application
	a.App = fx.New(service.Module(), fx.NopLogger, fx.Supply(slog.New(slog.DiscardHandler)), fx.Populate(&a.Supervisor), fx.Options(opts...))
	return a
}

func build(t *testing.T, opts ...fx.Option) application {
	t.Helper()
	a := tryBuild(opts...)
	require.NoError(t, a.App.Err())
	return a
}

// start builds and starts an application that is stopped when the test ends.
func start(t *testing.T, opts ...fx.Option) application {
	t.Helper()
	a := build(t, opts...)
	require.NoError(t, a.Start(t.Context()))
	t.Cleanup(func() { _ = a.Stop(context.Background()) })
	return a
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func (a application) status(name string) service.Status {
	all := a.Snapshot()
	return all[slices.IndexFunc(all, func(s service.Status) bool { return s.Name == name })]
}
