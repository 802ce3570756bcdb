package bench_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
)

type sleeper struct{ pause time.Duration }

func (s *sleeper) Start(context.Context) error {
	time.Sleep(s.pause)
	return nil
}

func name(i int) string { return fmt.Sprintf(`name:"s%d"`, i) }

// measureStart reports the median time of App.Start over the critical path.
func measureStart(b *testing.B, critical time.Duration, opts ...fx.Option) {
	var times []float64
	for b.Loop() {
		app := fx.New(fx.NopLogger, fx.Options(opts...))
		began := time.Now()
		require.NoError(b, app.Start(b.Context()))
		times = append(times, float64(time.Since(began)))
		require.NoError(b, app.Stop(b.Context()))
	}
	b.ReportMetric(median(times), "ns/op")
	b.ReportMetric(median(times)/float64(critical), "start/critical-path")
}

func BenchmarkStart50Independent(b *testing.B) {
	const pause = 20 * time.Millisecond
	services, hooks := []fx.Option{service.Module()}, []fx.Option{}
	for i := range 50 {
		services = append(services, service.Provide(fx.Annotate(func() *sleeper { return &sleeper{pause} }, fx.ResultTags(name(i)))))
		hooks = append(hooks, fx.Invoke(func(lc fx.Lifecycle) { lc.Append(fx.StartHook((&sleeper{pause}).Start)) }))
	}
	b.Run("fxkit", func(b *testing.B) { measureStart(b, pause, services...) })
	b.Run("fx", func(b *testing.B) { measureStart(b, pause, hooks...) })
}

// Ten layers of 50. Each service takes 5 to 20 ms, and needs two of the layer before.
func BenchmarkStart500Layered(b *testing.B) {
	const width = 50
	random, opts := rand.New(rand.NewPCG(1, 1)), []fx.Option{service.Module()}
	var (
		ready    [10 * width]time.Duration
		critical time.Duration
	)
	for i := range ready {
		pause := time.Duration(5+random.IntN(16)) * time.Millisecond
		constructor := fx.Annotate(func() *sleeper { return &sleeper{pause} }, fx.ResultTags(name(i)))
		if layer := i / width; layer > 0 {
			x, y := (layer-1)*width+random.IntN(width), (layer-1)*width+random.IntN(width)
			constructor = fx.Annotate(func(_, _ *sleeper) *sleeper { return &sleeper{pause} }, fx.ParamTags(name(x), name(y)), fx.ResultTags(name(i)))
			ready[i] = max(ready[x], ready[y])
		}
		ready[i] += pause
		critical, opts = max(critical, ready[i]), append(opts, service.Provide(constructor))
	}
	measureStart(b, critical, opts...)
}

// wireRegistry builds n services from a registry, and works out their order.
func wireRegistry(b *testing.B, n int) func() {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(`"s%d": {"main": "Sleeper"}`, i)
	}
	conf, err := fxconf.Load(b.Context(), fxconf.SetText("registry:all", "{"+strings.Join(entries, ",")+"}"))
	require.NoError(b, err)
	return func() {
		var supervisor *service.Supervisor
		require.NoError(b, fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fx.Populate(&supervisor),
			fxregistry.Module(conf, fxregistry.Define("Sleeper", func() *sleeper { return &sleeper{} }))).Err())
		require.NoError(b, supervisor.Validate())
	}
}

// wireFlat builds n named values with a hook each, in the root scope of plain fx.
func wireFlat(b *testing.B, n int) func() {
	return func() {
		opts := []fx.Option{fx.NopLogger}
		for i := range n {
			opts = append(opts,
				fx.Provide(fx.Annotate(func(lc fx.Lifecycle) *sleeper {
					s := &sleeper{}
					lc.Append(fx.Hook{OnStart: s.Start})
					return s
				}, fx.ResultTags(name(i)))),
				fx.Invoke(fx.Annotate(func(*sleeper) {}, fx.ParamTags(name(i)))))
		}
		require.NoError(b, fx.New(opts...).Err())
	}
}

func BenchmarkWire1000(b *testing.B) {
	compare(b, 1, contender{"fxkit", wireRegistry(b, 1000)}, contender{"fx", wireFlat(b, 1000)})
}

func BenchmarkWireScaling(b *testing.B) {
	compare(b, 1, contender{"n10000", wireRegistry(b, 10_000)}, contender{"n1000", wireRegistry(b, 1000)})
}

// live builds an application, starts it, takes a snapshot and stops it.
func live(b *testing.B, compose func() fx.Option) func() {
	return func() {
		var supervisor *service.Supervisor
		app := fx.New(fx.NopLogger, service.Module(), fx.Populate(&supervisor), compose())
		require.NoError(b, app.Start(b.Context()))
		require.NotEmpty(b, supervisor.Snapshot())
		require.NoError(b, app.Stop(b.Context()))
	}
}

type idler struct{ _ int }

func (*idler) Start(context.Context) error { return nil }

func newIdler() *idler { return &idler{} }

func inGroup(n int, phase service.Phase) fx.Option {
	opts := make([]fx.Option, n)
	for i := range opts {
		opts[i] = service.Provide(fx.Annotate(newIdler, fx.ResultTags(`group:"all"`)), service.InPhase(phase))
	}
	return fx.Options(opts...)
}

func BenchmarkShapeScaling(b *testing.B) {
	for _, shape := range []struct {
		name    string
		compose func(n int) fx.Option
	}{
		{"group", func(n int) fx.Option {
			user := fx.Annotate(func([]*idler) *idler { return &idler{} }, fx.ParamTags(`group:"all"`))
			return fx.Options(inGroup(n-1, service.PhaseMain), service.Provide(user))
		}},
		{"instances", func(n int) fx.Option {
			const registry = `{"a": {"main": "Idler", "options": {"instances": %d}}, "b": {"main": "Idler", "options": {"instances": %[1]d}, "dependsOn": ["a"]}}`
			conf, err := fxconf.Load(b.Context(), fxconf.SetText("registry:all", fmt.Sprintf(registry, n/2)))
			require.NoError(b, err)
			return fx.Options(fxconf.Module(conf), fxregistry.Module(conf, fxregistry.Define("Idler", newIdler)))
		}},
		{"phases", func(n int) fx.Option {
			return fx.Options(inGroup(n/4, service.PhaseInit), inGroup(n/4, service.PhaseMain), inGroup(n/4, service.PhaseServe), inGroup(n/4, service.PhaseReady))
		}},
	} {
		b.Run(shape.name, func(b *testing.B) {
			sized := func(n int) func() { return live(b, func() fx.Option { return shape.compose(n) }) }
			compare(b, 1, contender{"n10000", sized(10_000)}, contender{"n1000", sized(1000)})
		})
	}
}
