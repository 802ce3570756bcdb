package fxtest

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/cookiejar"
	"slices"
	"strings"
	"sync/atomic"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Option changes the application under test.
type Option func(*settings)

type settings struct {
	load         []fxconf.Option
	extra        []fx.Option
	standIns     []*boot.StandIn
	reconfigured atomic.Pointer[string]
	mayFail      []string
	checkLeaks   bool
	jar          http.CookieJar
	// listeners puts the servers on free loopback ports.
	listeners fx.Option
	reads     wiring.Reads
	// checks each return a complaint if their override has matched nothing.
	checks []func(*fxconf.Config) string
}

func newSettings(opts []Option) *settings {
	s := &settings{listeners: fx.Supply(&wiring.Loopback{})}
	for _, opt := range opts {
		opt(s)
	}
	return s
}

func (s *settings) unmatched(built *boot.App) (complaints []string) {
	for _, check := range s.checks {
		if complaint := check(built.Conf); complaint != "" {
			complaints = append(complaints, complaint)
		}
	}
	for _, standIn := range s.standIns {
		if !built.Used(standIn) {
			complaints = append(complaints, "Replace matches nothing: no constructor asks for "+strings.TrimSpace(standIn.Key.Type.String()+" "+standIn.Key.Name))
		}
	}
	return complaints
}

// Resources adds a tree of embedded files, as app.Resources does.
func Resources(files fs.FS) Option { return Config(fxconf.Resources(files)) }

// Config passes options to fxconf.Load.
func Config(opts ...fxconf.Option) Option {
	return func(s *settings) { s.load = append(s.load, opts...) }
}

// Text adds configuration above the application's stores. It is HOCON, so JSON will do too.
func Text(text string) Option {
	return func(s *settings) { s.load = append(s.load, fxconf.AddStore(textStore{text, &s.reconfigured})) }
}

// Set overrides the value at a path. The test fails if nothing reads or refers to it.
func Set(path string, value any) Option {
	return func(s *settings) {
		s.load = append(s.load, fxconf.Set(path, value))
		s.checks = append(s.checks, func(*fxconf.Config) string {
			if s.reads(path) {
				return ""
			}
			return fmt.Sprintf("Set(%q) matches nothing: no layer has that path, and nothing reads it", path)
		})
	}
}

// Env sets an environment variable for this application alone. The test fails if the configuration never refers to it.
func Env(name, value string) Option { return variable("Env", name, fxconf.Env(name, value)) }

// Property is like [Env], for what -D sets.
func Property(name, value string) Option {
	return variable("Property", name, fxconf.Property(name, value))
}

func variable(option, name string, set fxconf.Option) Option {
	refersTo := func(layer fxconf.Layer) bool {
		return slices.ContainsFunc(layer.Variables, func(v fxconf.Variable) bool {
			return v.Name == name && v.Property == (option == "Property")
		}) || strings.HasSuffix(layer.Name, " "+name) // an env or sys store has a layer for each
	}
	return func(s *settings) {
		s.load = append(s.load, set)
		s.checks = append(s.checks, func(conf *fxconf.Config) string {
			if slices.ContainsFunc(conf.Report().Layers, refersTo) {
				return ""
			}
			return fmt.Sprintf("%s(%q) matches nothing: the configuration does not refer to it", option, name)
		})
	}
}

// Replace gives value to all that ask for a T; name the type if it is an interface. The application's
// decorators wrap it. What service.Provide or a registry's entry would have made is not constructed,
// and value is not supervised. The test fails if nothing asks for a T.
func Replace[T any](value T) Option { return ReplaceNamed("", value) }

// ReplaceNamed is [Replace] for a value with an fx name, such as an entry's id.
func ReplaceNamed[T any](name string, value T) Option {
	return standIn(boot.StandIn{Key: ctor.KeyFor[T](name), Value: value})
}

// Fake is [Replace] that also leaves out the services, entries and bindings that only the
// real value needed. A fake store then needs no database, and no configuration for one.
func Fake[T any](value T) Option { return FakeNamed("", value) }

// FakeNamed is [Fake] for a value with an fx name.
func FakeNamed[T any](name string, value T) Option {
	return standIn(boot.StandIn{Key: ctor.KeyFor[T](name), Value: value, Prune: true})
}

func standIn(template boot.StandIn) Option {
	return func(s *settings) { s.standIns = append(s.standIns, new(template)) }
}

// Populate fills target from the application when that is built. For a named
// value or a group, make T a struct that embeds fx.In.
func Populate[T any](target *T) Option {
	return With(fx.Invoke(func(value T) { *target = value }))
}

// With adds fx options to the application.
func With(opts ...fx.Option) Option {
	return func(s *settings) { s.extra = append(s.extra, opts...) }
}

// MayFail lets the named services fail without failing the test. A name that no service has fails it.
func MayFail(services ...string) Option {
	return func(s *settings) { s.mayFail = append(s.mayFail, services...) }
}

// CheckLeaks fails the test if a goroutine that the application started outlives it.
// Goroutines of other tests do not count, so it works under t.Parallel.
func CheckLeaks() Option { return func(s *settings) { s.checkLeaks = true } }

// KeepCookies has the application's clients share a cookie jar, so that a session lasts between requests.
func KeepCookies() Option {
	return func(s *settings) { s.jar, _ = cookiejar.New(nil) } // it never fails
}
