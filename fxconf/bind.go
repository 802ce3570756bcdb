package fxconf

import (
	"fmt"
	"slices"
	"strconv"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// BindOption changes how a section is bound.
type BindOption func(*bindSettings)

type bindSettings struct {
	name string
	wiring.Binding
}

func newBindSettings(opts []BindOption) (s bindSettings) {
	for _, opt := range opts {
		opt(&s)
	}
	return s
}

// misuse refuses a name, which [Bind] takes away before it passes its options on.
func (s bindSettings) misuse() error {
	if s.name != "" {
		return fmt.Errorf("fxconf.Named(%q) is for fxconf.Bind alone; remove it here", s.name)
	}
	return nil
}

// Named makes [Bind] provide its values under an fx name, so that two sections can have one type.
func Named(name string) BindOption { return func(s *bindSettings) { s.name = name } }

// AllowUnknown accepts keys that the type has no field for.
func AllowUnknown() BindOption { return func(s *bindSettings) { s.AllowUnknown = true } }

// RequireResolved refuses a section that holds a required reference which is not set, and which would
// otherwise be null or empty with a warning. Use it for a guard, whose rule must not turn into its default.
func RequireResolved() BindOption { return func(s *bindSettings) { s.RequireResolved = true } }

// Bind provides the section at a path as T and as *[Live][T]. It needs [Module].
//
// A field's key is its json tag, or else its name in any letter case. A default
// tag gives the value for a key that is missing or null, and a validate tag holds
// rules for github.com/go-playground/validator. A value at any depth may have a
// method Validate() error. An unknown key is an error.
//
// Every binding is checked when the application is built, whether or not it is
// injected, and all problems are reported together.
func Bind[T any](path string, opts ...BindOption) fx.Option {
	name := newBindSettings(opts).name
	opts = append(slices.Clip(opts), Named(""))
	check := func(c *Config) wiring.Report {
		_, err := NewLive[T](c, path, opts...)
		return wiring.Found(err).About(ctor.KeyFor[*Live[T]](name))
	}
	var (
		live  any = func(c *Config, _ checked) (*Live[T], error) { return NewLive[T](c, path, opts...) }
		fixed any = (*Live[T]).Fixed
	)
	if name != "" {
		tag := "name:" + strconv.Quote(name)
		live = fx.Annotate(live, fx.ResultTags(tag))
		fixed = fx.Annotate(fixed, fx.ParamTags(tag), fx.ResultTags(tag))
	}
	return fx.Provide(check, live, fixed)
}
