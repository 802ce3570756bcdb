package app

import (
	"context"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// BeforeListen runs fn when the other critical services are running, just before
// the servers listen. Its error fails the start.
//
// D comes from fx: one type, an fx.In for several, or struct{} for none.
func BeforeListen[D any](fn func(context.Context, D) error) fx.Option {
	return provideHook("before listening", service.PhaseServe-1, fn)
}

// AfterListen is like [BeforeListen], but runs last of all: once the servers listen
// and registry:system-ready is running.
func AfterListen[D any](fn func(context.Context, D) error) fx.Option {
	return provideHook("after listening", service.PhaseReady+1, fn)
}

type hook[D any] struct {
	fn   func(context.Context, D) error
	deps D
}

func (h *hook[D]) Start(ctx context.Context) error { return h.fn(ctx, h.deps) }

func provideHook[D any](name string, phase service.Phase, fn func(context.Context, D) error) fx.Option {
	var constructor any = func(deps D) *hook[D] { return &hook[D]{fn, deps} }
	if _, none := any(new(D)).(*struct{}); none {
		constructor = func() *hook[D] { return &hook[D]{fn: fn} }
	}
	// A group lets any number of hooks have the same type.
	return service.Provide(fx.Annotate(constructor, fx.ResultTags(`group:"`+name+`"`)), service.Named(name), service.InPhase(phase))
}
