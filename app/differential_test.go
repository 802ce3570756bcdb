package app_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// plainApp is a random application that knows nothing of fxkit, and a record of what it does.
type plainApp struct {
	journal
	random   *rand.Rand
	failures []error
	contexts []context.Context
}

func (a *plainApp) LogEvent(event fxevent.Event) {
	switch e := event.(type) {
	case *fxevent.OnStartExecuting:
		a.add(fmt.Sprint("event: start ", e.FunctionName, e.CallerName))
	case *fxevent.OnStartExecuted:
		a.add(fmt.Sprint("event: started ", e.FunctionName, e.CallerName, e.Err))
	case *fxevent.OnStopExecuting:
		a.add(fmt.Sprint("event: stop ", e.FunctionName, e.CallerName))
	case *fxevent.OnStopExecuted:
		a.add(fmt.Sprint("event: stopped ", e.FunctionName, e.CallerName, e.Err))
	}
}

// newStep returns half a hook, which is sometimes missing and sometimes fails.
func (a *plainApp) newStep(name string, starts bool) func(context.Context) error {
	if a.random.IntN(5) == 0 {
		return nil
	}
	var failure error
	if a.random.IntN(25) == 0 {
		failure = errors.New(name + " failed")
	}
	return func(ctx context.Context) error {
		ended := slices.ContainsFunc(a.contexts, func(c context.Context) bool { return c.Err() != nil })
		a.add(fmt.Sprint(name, starts && ended))
		if starts {
			a.contexts = append(a.contexts, ctx)
		}
		if failure != nil {
			a.failures = append(a.failures, failure)
		}
		return failure
	}
}

// newBody returns what a function of the graph does: it appends some hooks, and says what it got.
func (a *plainApp) newBody(name string) func(fx.Lifecycle, ...string) string {
	var hooks []fx.Hook
	for i := range a.random.IntN(3) {
		h := fx.Hook{OnStart: a.newStep(fmt.Sprint("start ", name, i), true), OnStop: a.newStep(fmt.Sprint("stop ", name, i), false)}
		if h.OnStart != nil && a.random.IntN(3) == 0 {
			h = fx.StartHook(h.OnStart)
		}
		hooks = append(hooks, h)
	}
	return func(lc fx.Lifecycle, inputs ...string) string {
		value := fmt.Sprint(name, inputs)
		a.add("call " + value)
		for _, h := range hooks {
			lc.Append(h)
		}
		return value
	}
}

func (a *plainApp) options() fx.Option {
	tag := func(i int) string { return fmt.Sprintf(`name:"v%d"`, i) }
	modules := make([][]fx.Option, 4)
	place := func(option fx.Option) {
		i := a.random.IntN(len(modules))
		modules[i] = append(modules[i], option)
	}
	place(fx.Supply(fx.Annotate("root", fx.ResultTags(tag(0)))))
	for i := 1; i < 8; i++ {
		earlier := func() string { return tag(a.random.IntN(i)) }
		construct, invoke, decorate := a.newBody(fmt.Sprint("c", i)), a.newBody(fmt.Sprint("i", i)), a.newBody(fmt.Sprint("d", i))
		place(fx.Provide(fx.Annotate(func(lc fx.Lifecycle, x, y string) string { return construct(lc, x, y) },
			fx.ParamTags("", earlier(), earlier()+` optional:"true"`), fx.ResultTags(tag(i)))))
		switch a.random.IntN(4) {
		case 0:
			place(fx.Decorate(fx.Annotate(func(lc fx.Lifecycle, x string) string { return decorate(lc, x) }, fx.ParamTags("", tag(i)), fx.ResultTags(tag(i)))))
		case 1:
			place(fx.Provide(fx.Annotate(func(lc fx.Lifecycle, x string) string { return decorate(lc, x) }, fx.ParamTags("", tag(i)), fx.ResultTags(`group:"g"`))))
			place(fx.Invoke(fx.Annotate(func(lc fx.Lifecycle, all []string) { invoke(lc, slices.Sorted(slices.Values(all))...) }, fx.ParamTags("", `group:"g"`))))
		default:
			place(fx.Invoke(fx.Annotate(func(lc fx.Lifecycle, x string) { invoke(lc, x) }, fx.ParamTags("", tag(i)))))
		}
	}
	nested := fx.Module("a", append(modules[1], fx.Module("b", modules[2]...))...)
	return fx.Options(append(modules[0], nested, fx.Module("c", modules[3]...), fx.WithLogger(func() fxevent.Logger { return a }))...)
}

func TestAPlainFxApplicationKeepsItsMeaning(t *testing.T) {
	failed := 0
	for seed := range uint64(200) {
		generate := func() *plainApp { return &plainApp{random: rand.New(rand.NewPCG(seed, 20))} }
		inFx := func(extra ...fx.Option) (*plainApp, error) {
			a := generate()
			built := fx.New(append(extra, a.options())...)
			require.NoError(t, built.Err(), "seed %d", seed)
			if err := built.Start(t.Context()); err != nil {
				return a, err
			}
			return a, built.Stop(t.Context())
		}
		want, wantErr := inFx()
		if wantErr != nil {
			failed++
		}

		supervised, err := inFx(service.Module(), fx.Supply(slog.New(slog.DiscardHandler)))
		require.Equal(t, want.lines, supervised.lines, "seed %d", seed)
		require.Equal(t, wantErr == nil, err == nil, "seed %d: %v", seed, err)
		for _, failure := range supervised.failures {
			require.ErrorIs(t, err, failure, "seed %d", seed)
		}

		whole := generate()
		got := execute(t.Context(), only(whole.options(), thenStop()), nil)
		require.Equal(t, want.lines, whole.lines, "seed %d", seed)
		require.Equal(t, wantErr == nil, got.status == 0, "seed %d: %s", seed, got.stderr)
		for _, failure := range whole.failures {
			require.Contains(t, got.stderr, failure.Error(), "seed %d", seed)
		}
	}
	require.InDelta(t, 100, failed, 60, "both outcomes are well covered")
}
