package service

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Provide is like fx.Provide, but the constructor is called whether or not
// anything needs it, and each of its results that is a service is supervised.
// It is an error if none is. The constructor may be the result of fx.Annotate.
//
// A *slog.Logger parameter gets the attribute "component", with the service's name.
// If fx.Replace stands in for the results, the constructor is not called.
func Provide(constructor any, opts ...Option) fx.Option {
	_, file, line, _ := runtime.Caller(1)
	return provide(fmt.Sprintf("%s:%d: service.Provide", file, line), constructor, opts)
}

func provide(where string, constructor any, opts []Option) fx.Option {
	fn, err := ctor.InspectAny(constructor)
	if err != nil {
		return fx.Error(fmt.Errorf("%s: %w", where, err))
	}
	given := settings{name: typeName(fn.FirstType())}.with(opts)
	p := provider{
		where: where,
		name:  given.name,
		opts:  append(slices.Clone(opts), func(s *settings) { s.provided, s.providedAs = true, nil }),
	}
	wrapper, demand := ctor.Eager(fn, fxgraph.Constructs(p.name), p.construct)
	targets := []any{wrapper}
	if given.private {
		targets = append(targets, fx.Private)
	}
	return fx.Options(fx.Provide(targets...), fx.Invoke(demand))
}

// provider is one use of Provide.
type provider struct {
	where, name string
	opts        []Option
}

type optionalSupervisor struct {
	fx.In
	Supervisor *Supervisor `optional:"true"`
}

func (p provider) construct(in optionalSupervisor, call *ctor.Invocation) error {
	if in.Supervisor == nil {
		return fmt.Errorf("%s: there is no supervisor; give service.Module() to fx.New", p.where)
	}
	ctor.ReplaceArgs(call, func(log *slog.Logger) *slog.Logger { return log.With(componentKey, p.name) })
	results, err := call.Call()
	if err != nil {
		return err
	}
	var refusals []error
	for _, value := range results {
		err := in.Supervisor.Add(value, append(slices.Clip(p.opts), onlyFor(value, results))...)
		if errors.Is(err, ErrNotService) {
			refusals = append(refusals, err)
		} else if err != nil {
			return fmt.Errorf("%s: %w", p.where, err)
		}
	}
	if len(refusals) > 0 && len(refusals) == len(results) {
		return fmt.Errorf("%s: %w; use fx.Provide for a plain value", p.where, errors.Join(refusals...))
	}
	return nil
}

// onlyFor leaves out the subscriptions that are meant for another of the constructor's results.
func onlyFor(value any, results []any) Option {
	return func(s *settings) {
		s.Subscriptions = slices.DeleteFunc(s.Subscriptions, func(d supervision.Declaration) bool {
			return !d.Fits(value) && slices.ContainsFunc(results, d.Fits)
		})
	}
}
