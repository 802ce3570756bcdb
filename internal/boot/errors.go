package boot

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// explain words the error of fx.New, and adds what else is wrong with the graph, since fx stops at its first error.
func (a *App) explain(cause error, all fx.Option) error {
	errs := []error{rootCause(cause)}
	if a.Supervisor == nil {
		return errs[0]
	}
	if a.graph.IsAsWritten() { // a dry run knows no more than that
		errs = append(errs, rootCause(fx.ValidateApp(all, fx.NopLogger)))
	}
	reported := errors.Join(errs...).Error()
	gaps, _ := a.graph.Gaps() // they only add to the error
	for _, gap := range gaps {
		gap.Hint = cmp.Or(gap.Hint, a.catalog.HintFor(gap.Key))
		known := strings.Contains(reported, gap.Key.String()) && (gap.Invoked || strings.Contains(reported, gap.Function+" "))
		if !known || gap.Hint != "" {
			errs = append(errs, gap)
		}
	}
	return wiring.Join(errs...)
}

// checkNotRepeated refuses options that hold a module which is part of every application. fx would report it only as a conflict of types.
func checkNotRepeated(written fxgraph.Options) error {
	var errs []error
	for module, key := range map[string]ctor.Key{
		"fxconf.Module":  ctor.KeyFor[*fxconf.Config](""),
		"service.Module": ctor.KeyFor[*service.Supervisor](""),
		"fxbus.Module":   ctor.KeyFor[*fxbus.Bus](""),
	} {
		if written.Provides(key) {
			errs = append(errs, fmt.Errorf("compose provides %s, but app.Main and fxtest add %s themselves; remove yours", key, module))
		}
	}
	return wiring.Join(errs...)
}

// cycleError puts dig's error about a cycle into one line. It returns nil for any other error.
func cycleError(err error) error {
	if !dig.IsCycleDetected(err) {
		return nil
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	steps, err := fxgraph.Cycle(err)
	if err != nil || len(steps) == 0 {
		return nil
	}
	return fmt.Errorf("constructors depend on each other in a cycle: %s; have one of them do without the next", strings.Join(steps, " -> "))
}

// rootCause cuts an error of fx down to its cause, without the chain of constructors that wanted the result.
func rootCause(err error) error {
	if problems, ok := errors.AsType[wiring.Problems](err); ok {
		return problems
	}
	// fx builds its event logger even when the graph has failed, and adds that error to the first.
	if both, ok := err.(interface{ Unwrap() []error }); ok && strings.Contains(err.Error(), "installEventLogger") { // it is the outermost
		err = both.Unwrap()[0]
	}
	if short := cycleError(err); short != nil {
		return short
	}
	for ; err != nil && errors.Unwrap(err) != nil; err = errors.Unwrap(err) {
		text := err.Error()
		if !slices.ContainsFunc([]string{"could not build ", "failed to build ", "fx.Provide(", "fx.Decorate("},
			func(prefix string) bool { return strings.HasPrefix(text, prefix) }) {
			break
		}
	}
	return advise(err)
}

// advise adds a remedy to the errors of fx that it knows.
func advise(err error) error {
	if err == nil {
		return nil
	}
	for _, known := range []struct{ fault, about, advice string }{
		{"missing type", "*rest.API", "add rest.Module for the server"},
		{"missing type", "*view.Views", "deploy an entry whose main is fxkit.Views"},
		{"missing type", "*fxsd.Discovery", "add fxsd.Module"},
		{"missing type", "*cluster.Cluster", "add cluster.Module"},
		{"missing type", "*fxserver.Server", "add fxserver.Module"},
		{"missing type", "", "provide it with fx.Provide or service.Provide, or deploy its component in a registry. " +
			"If it is a section of the configuration, use fxconf.Bind[T], or give fxregistry.Config[T] to Define, and take it as T"},
		{"already decorated", "fx.Lifecycle", "the supervisor decorates it at the root, and fx allows one decorator there; decorate it inside an fx.Module, or watch hooks with fx.WithLogger"},
		{"already provided", "provide *sql.DB from", "only one pool can be without a name, and a registry's only pool is that one; give sqldb.Module the option sqldb.Named"},
		{"already provided", "makeFuncStub", "is a module given twice?"},
	} {
		if strings.Contains(err.Error(), known.fault) && strings.Contains(err.Error(), known.about) {
			return fmt.Errorf("%w; %s", err, known.advice)
		}
	}
	return err
}
