package service_test

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

type noter[T any] struct{ start func() }

func (s *noter[T]) Start(context.Context) error {
	s.start()
	return nil
}

func quietly(opts ...fx.Option) *fx.App {
	return fx.New(append(opts, fx.NopLogger, fx.Supply(slog.New(slog.DiscardHandler)), service.Module())...)
}

func TestATaskFinishesBeforeWhatDependsOnIt(t *testing.T) {
	var order []string
	note := func(name string) func() { return func() { order = append(order, name) } }
	a := quietly(
		service.Provide(fx.Annotate(func(service.Done) *noter[bool] { return &noter[bool]{note("orders")} }, fx.ParamTags(`name:"migrations"`))),
		service.Once("migrations", func(context.Context, *noter[int]) error {
			note("migrations")()
			return nil
		}),
		service.Provide(func() *noter[int] { return &noter[int]{note("db")} }),
	)
	require.NoError(t, a.Start(t.Context()))
	assert.Equal(t, []string{"db", "migrations", "orders"}, order)
	require.NoError(t, a.Stop(t.Context()))

	broken := errors.New("broken")
	assert.ErrorIs(t, quietly(service.Once("migrations", func(context.Context, struct{}) error { return broken })).Start(t.Context()), broken)
}

func TestAPrivateServiceStaysInItsModule(t *testing.T) {
	started := make(chan string, 2)
	module := func(name string) fx.Option {
		return fx.Module(name, service.Provide(func() *noter[int] { return &noter[int]{func() { started <- name }} }, service.Private()))
	}
	a := quietly(module("a"), module("b"))
	require.NoError(t, a.Start(t.Context()))
	assert.ElementsMatch(t, []string{"a", "b"}, []string{<-started, <-started})
	require.NoError(t, a.Stop(t.Context()))
	assert.ErrorContains(t, quietly(module("a"), fx.Invoke(func(*noter[int]) {})).Err(), "missing type")
}

func TestAfterMayNameAServiceThatIsReplaced(t *testing.T) {
	a := quietly(
		service.Provide(func() *noter[int] { return nil }, service.Named("db")),
		service.Provide(func() *noter[bool] { return &noter[bool]{func() {}} }, service.After("db")),
		fx.Replace(&noter[int]{}),
	)
	require.NoError(t, a.Start(t.Context()))
	require.NoError(t, a.Stop(t.Context()))
}
