package boot

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/wiring"
)

// plainly cuts an error of fx down to its cause, without the chain of constructors that wanted the result.
func plainly(err error) error {
	if problems, ok := errors.AsType[wiring.Problems](err); ok {
		return problems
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

// advise adds how to mend it to an error of fx that has no such words.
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
		{"missing type", "", "provide it with fx.Provide or service.Provide; a section of the configuration, with fxconf.Bind[T] or fxregistry.Config[T], and take it as T"},
		{"already provided", "*slog.Logger", "the application has a logger; change its output with app.LogHandler"},
		{"already provided", "makeFuncStub", "is a module given twice? app.Main and fxtest add fxconf's, service's and fxbus's themselves"},
	} {
		if strings.Contains(err.Error(), known.fault) && strings.Contains(err.Error(), known.about) {
			return fmt.Errorf("%w; %s", err, known.advice)
		}
	}
	return err
}
