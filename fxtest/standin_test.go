package fxtest_test

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

type (
	shelf interface{ Kind() string }

	idle      struct{ _ int }
	realShelf struct{ idle }
	pool      struct{ idle }
	vault     struct{ idle }
	clock     struct{ idle }
	till      struct{ idle }

	fakeShelf   struct{}
	cachedShelf struct{ shelf }

	poolConfig struct {
		URL string `json:"url" validate:"required"`
	}
)

func (*idle) Start(context.Context) error { return nil }
func (*realShelf) Kind() string           { return "real" }
func (fakeShelf) Kind() string            { return "fake" }
func (c cachedShelf) Kind() string        { return "cached " + c.shelf.Kind() }

// grocer has a shelf that needs a pool, a vault and a clock. The till needs the shelf and the clock.
func grocer(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxconf.Bind[poolConfig]("pool"),
		service.Provide(func(poolConfig, *vault) *pool { return &pool{} }, service.Named("pool")),
		service.Provide(func() *clock { return &clock{} }, service.Named("clock")),
		fxregistry.Module(conf,
			fxregistry.Define("Shelf", func(*pool, *clock, poolConfig) *realShelf { return &realShelf{} }, fxregistry.As[shelf](), fxregistry.Config[poolConfig]()),
			fxregistry.Define("Vault", func(poolConfig) *vault { return &vault{} }, fxregistry.Config[poolConfig]()),
			fxregistry.Define("Till", func(shelf, *clock) *till { return &till{} }),
		),
		fx.Decorate(func(s shelf) shelf { return cachedShelf{s} }),
		fxregistry.Collect[shelf]("shelves"),
	)
}

func grocery(t *testing.T, opts ...fxtest.Option) (services []string) {
	t.Helper()
	a := fxtest.Start(t, grocer, append(opts, fxtest.Text(`"registry:shelves".shelf.main = Shelf
		"registry:rest" {vault.main = Vault, till.main = Till}`))...)
	for _, s := range a.Supervisor().Snapshot() {
		services = append(services, s.Name)
	}
	slices.Sort(services)
	return services
}

func TestAReplacedEntryIsLeftOut(t *testing.T) {
	var (
		got shelf
		all fxregistry.Collection[shelf]
	)
	configured := fxtest.Text("pool.url = x, vault.url = x")
	after := fxtest.With(service.Provide(func() *idle { return &idle{} }, service.Named("late"), service.After("shelf")))
	services := grocery(t, configured, after, fxtest.Replace[shelf](fakeShelf{}), fxtest.Populate(&got), fxtest.Populate(&all))
	assert.Equal(t, []string{"clock", "late", "pool", "till", "vault"}, services)
	assert.Equal(t, "cached fake", got.Kind())
	member, _ := all.Get("shelf")
	assert.Equal(t, fakeShelf{}, member)

	services = grocery(t, configured, fxtest.Text("shelf.url = x"), fxtest.Replace[shelf](fakeShelf{}), fxtest.Populate(new(*realShelf)))
	assert.Contains(t, services, "shelf", "something takes it as what the stand-in is not")
}

func TestFakeLeavesOutWhatOnlyTheRealValueNeeded(t *testing.T) {
	assert.Equal(t, []string{"clock", "till"}, grocery(t, fxtest.Fake[shelf](fakeShelf{})))
	tasks := fxtest.With(service.Once("migrate", func(context.Context, *pool) error { return nil }), service.Once("wind", func(context.Context, *clock) error { return nil }))
	assert.Equal(t, []string{"clock", "till", "wind"}, grocery(t, fxtest.Fake[shelf](fakeShelf{}), tasks))

	after := fxtest.With(service.Provide(func() *idle { return &idle{} }, service.Named("late"), service.After("vault")))
	assert.Equal(t, []string{"clock", "late", "till", "vault"}, grocery(t, fxtest.Fake[shelf](fakeShelf{}), after, fxtest.Text("vault.url = x")))

	assert.Equal(t, []string{"clock", "shelf", "till"}, grocery(t, fxtest.Fake(&pool{}), fxtest.Text("shelf.url = x")))
}

func TestAStandInServesAnEntrysAddresses(t *testing.T) {
	kind := fxbus.NewEndpoint[int, string]("kind")
	served := fxbus.Interface[shelf]{Handlers: func(s shelf) []fxbus.Handler {
		return []fxbus.Handler{kind.Handler(func(context.Context, int) (string, error) { return s.Kind(), nil })}
	}}
	var bus *fxbus.Bus
	fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		return fxregistry.Module(conf, fxregistry.Define("Shelf", func() *realShelf { return &realShelf{} }, fxregistry.As[shelf](), fxbus.Serve(served)))
	}, fxtest.Text(`"registry:x".shelf.main = Shelf`), fxtest.Replace[shelf](fakeShelf{}), fxtest.Populate(&bus))
	got, err := kind.Call(t.Context(), bus, 0)
	assert.NoError(t, err)
	assert.Equal(t, "fake", got)
}

func TestReplaceWinsOverTheApplicationsOwn(t *testing.T) {
	var got shelf
	a := fxtest.Start(t, func(*fxconf.Config) fx.Option {
		return fx.Options(service.Provide(fx.Annotate(func() *realShelf { return &realShelf{} }, fx.As(new(shelf)), fx.As(fx.Self()))),
			fx.Replace(fx.Annotate(&realShelf{}, fx.As(new(shelf)))))
	}, fxtest.Replace[shelf](fakeShelf{}), fxtest.Populate(&got))
	assert.Equal(t, fakeShelf{}, got)
	assert.Empty(t, a.Supervisor().Snapshot())
}
