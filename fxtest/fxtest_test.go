package fxtest_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

// spy is a test whose failure is the thing under test.
type spy struct {
	testing.TB
	errors, logs []string
	cleanups     []func()
}

func (s *spy) Errorf(format string, args ...any) {
	s.errors = append(s.errors, fmt.Sprintf(format, args...))
}
func (s *spy) Logf(format string, args ...any) { s.logs = append(s.logs, fmt.Sprintf(format, args...)) }
func (s *spy) Fatal(args ...any)               { s.Fatalf("%s", fmt.Sprint(args...)) }
func (s *spy) Failed() bool                    { return len(s.errors) > 0 }
func (s *spy) Cleanup(fn func())               { s.cleanups = append(s.cleanups, fn) }

func (s *spy) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

func spyOn(t *testing.T, test func(tb testing.TB)) *spy {
	s, done := &spy{TB: t}, make(chan struct{})
	go func() {
		defer close(done)
		test(s)
	}()
	<-done
	for _, fn := range slices.Backward(s.cleanups) {
		fn()
	}
	return s
}

func complaints(t *testing.T, test func(tb testing.TB)) string {
	return strings.Join(spyOn(t, test).errors, "\n")
}

type greeting struct {
	Text string `json:"text" validate:"required"`
}

type (
	db      struct{ name string }
	greeter struct {
		greeting
		db *db
	}
)

func (*db) Start(context.Context) error      { return nil }
func (*greeter) Start(context.Context) error { return nil }
func (g *greeter) Handle(c *gin.Context)     { c.String(http.StatusOK, "%s from %s", g.Text, g.db.name) }

func defineGreeter() fxregistry.Definition {
	return fxregistry.Define("Greeter", func(g greeting, d *db, log *slog.Logger) *greeter {
		log.Debug("made", "count", 1)
		return &greeter{g, d}
	}, fxregistry.Config[greeting]())
}

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		service.Provide(func() *db { return &db{"real"} }, service.Named("db")),
		fxregistry.Module(conf, defineGreeter()),
		fxserver.Module("apiServer"),
	)
}

func resources(more ...string) fxtest.Option {
	tree := fstest.MapFS{}
	for pair := range slices.Chunk(append(more, "application.conf", `
		apiServer { http.port = 1, routes = [{id = hello, urlPath = /}] }
		"registry:routes".hello.main = Greeter
		hello.text = "$env:GREETING:string:Hello"
		unread = "$sys:?mood"`), 2) {
		tree[pair[0]] = &fstest.MapFile{Data: []byte(pair[1])}
	}
	return fxtest.Resources(tree)
}

func TestOverridesInParallel(t *testing.T) {
	for want, option := range map[string]fxtest.Option{
		"Hello from real": fxtest.Property("mood", "good"),
		"Set from real":   fxtest.Set("hello.text", "Set"),
		"Text from real":  fxtest.Text("hello.text = Text"),
		"Env from real":   fxtest.Env("GREETING", "Env"),
		"Test from real":  resources("fxkit-environments/test.conf", "hello.text = Test"),
		"Hello from fake": fxtest.Replace(&db{"fake"}),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			app := fxtest.Start(t, compose, resources(), option, fxtest.CheckLeaks())
			status, body := app.Get("/")
			assert.Equal(t, http.StatusOK, status)
			assert.Equal(t, want, body)
			assert.Regexp(t, `^http://127.0.0.1:\d{4,}$`, app.URL())
			assert.Equal(t, fxconf.StageTest, app.Config().Stage())
		})
	}
}

func TestAnOverrideThatMatchesNothingFailsTheTest(t *testing.T) {
	for want, option := range map[string]fxtest.Option{
		`Set("helo.text") matches nothing`:      fxtest.Set("helo.text", "x"),
		`Env("GRETING") matches nothing`:        fxtest.Env("GRETING", "x"),
		`Property("GREETING") matches nothing`:  fxtest.Property("GREETING", "x"),
		`MayFail("helo") matches no service`:    fxtest.MayFail("helo"),
		`no constructor asks for int`:           fxtest.Replace(7),
		`no constructor asks for *fxtest_test.`: fxtest.ReplaceNamed("other", &db{}),
		`hello.txt: unknown key`:                fxtest.Set("hello.txt", "x"),
	} {
		assert.Contains(t, complaints(t, func(tb testing.TB) { fxtest.New(tb, compose, resources(), option) }), want)
	}
}

func TestAnApplicationIsBuiltThenStartedThenStoppedWithTheTest(t *testing.T) {
	var app *fxtest.App
	state := func() service.State {
		all := app.Supervisor().Snapshot()
		return all[slices.IndexFunc(all, func(s service.Status) bool { return s.Name == "hello" })].State
	}
	t.Run("inner", func(t *testing.T) {
		var g *greeter
		app = fxtest.New(t, compose, resources(), fxtest.Populate(&g))
		assert.Equal(t, "Hello", g.Text)
		assert.Equal(t, service.StateNew, state())
		app.Start()
		assert.Equal(t, service.StateRunning, state())
	})
	assert.Equal(t, service.StateTerminated, state())
	assert.Equal(t, []fxtest.LogLine{{Level: slog.LevelDebug, Message: "made", Attrs: map[string]any{"component": "hello", "count": 1.0}}}, app.Logged("made"))
}

func TestAssertStartsBeforeGoesByTheGraph(t *testing.T) {
	assert.Equal(t, "fxtest: db does not wait for hello; have its constructor take it, or use service.After\n"+
		`fxtest: no service is named "helo"; did you mean "hello"?`, complaints(t, func(tb testing.TB) {
		app := fxtest.New(tb, compose, resources())
		app.AssertStartsBefore("db", "apiServer")
		app.AssertStartsBefore("hello", "db")
		app.AssertStartsBefore("db", "helo")
	}))
}

type running func(context.Context) error

func (r running) Run(ctx context.Context) error { return r(ctx) }

func TestAServicesFailureFailsTheTestAndShowsTheLog(t *testing.T) {
	crash := func(opts ...fxtest.Option) *spy {
		return spyOn(t, func(tb testing.TB) {
			now, failed := make(chan struct{}), make(chan struct{})
			crasher := func() running { return func(context.Context) error { <-now; return errors.New("crash") } }
			app := fxtest.Start(tb, func(*fxconf.Config) fx.Option {
				return service.Provide(crasher, service.Named("c"), service.NonCritical())
			}, opts...)
			app.Supervisor().OnChange(func(e service.Event) {
				if e.To == service.StateFailed {
					close(failed)
				}
			})
			close(now)
			<-failed
		})
	}
	s := crash()
	assert.Equal(t, []string{"fxtest: the service c failed: crash"}, s.errors)
	assert.Contains(t, strings.Join(s.logs, ""), "crash")
	assert.Empty(t, crash(fxtest.MayFail("c")).errors)
}

func TestExpectedErrors(t *testing.T) {
	boom := errors.New("boom")
	hooked := func(hook fx.Hook) *fxtest.App {
		return fxtest.New(t, func(*fxconf.Config) fx.Option { return fx.Invoke(func(lc fx.Lifecycle) { lc.Append(hook) }) })
	}
	require.ErrorIs(t, hooked(fx.StartHook(func() error { return boom })).TryStart(), boom)
	app := hooked(fx.StopHook(func() error { return boom }))
	app.Start()
	require.ErrorIs(t, app.TryStop(), boom)
}

func TestCheckLeaksSeesOnlyItsOwnApplication(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	defer close(release)
	leaky := func(*fxconf.Config) fx.Option { return fx.Invoke(func() { go func() { <-release }() }) }
	assert.Empty(t, complaints(t, func(tb testing.TB) {
		fxtest.Start(tb, compose, resources(), fxtest.CheckLeaks())
		fxtest.Start(tb, leaky)
	}))
	assert.Regexp(t, `(?s)still running.*fxtest_test.go`, complaints(t, func(tb testing.TB) { fxtest.Start(tb, leaky, fxtest.CheckLeaks()) }))
}

func TestOneComponentAlone(t *testing.T) {
	g := fxtest.Component[*greeter](t, defineGreeter(), greeting{"$env:WORD"}, fxtest.Env("WORD", "Alone"), fxtest.With(fx.Supply(&db{"given"})))
	assert.Equal(t, &greeter{greeting{"Alone"}, &db{"given"}}, g)
}

func TestABareLifecycle(t *testing.T) {
	var events []string
	t.Run("inner", func(t *testing.T) {
		lc := fxtest.NewLifecycle(t)
		lc.Append(fx.StartStopHook(func() { events = append(events, "start") }, func() { events = append(events, "stop") }))
		lc.Add(running(func(ctx context.Context) error {
			events = append(events, "run")
			service.Ready(ctx)
			<-ctx.Done()
			events = append(events, "done")
			return nil
		}), service.SignalsReady())
		lc.Start()
		assert.Equal(t, []string{"start", "run"}, events)
	})
	assert.Equal(t, []string{"start", "run", "done", "stop"}, events)
}

func TestChosenModules(t *testing.T) {
	files := resources("meta-config.json", `{"stores": [{"type": "file", "config": {"path": "/no/such/file"}}]}`,
		"reference.conf", "defaultModules = [broken]", "modules/broken.conf", "{",
		"modules/extra.conf", `apiServer.prependRoutes = [{id = x, urlPath = /x}], "registry:routes".x { main = Greeter, verticleConfig.text = Extra }`)
	_, body := fxtest.Modules(t, compose, []string{"extra"}, files).Get("/x")
	assert.Equal(t, "Extra from real", body)
}

func TestValidateEnvironmentsNamesEveryBrokenOne(t *testing.T) {
	s := spyOn(t, func(tb testing.TB) {
		fxtest.ValidateEnvironments(tb, compose, resources(
			"fxkit-env-registry.conf", "fxkit.application.environments { eu = prod, us = prod, qa = stage }",
			"fxkit-environments/eu.conf", `hello.text = ""`,
			"fxkit-environments/qa.conf", `"registry:routes".hello.main = Greter`,
		))
	})
	require.Len(t, s.errors, 2)
	assert.Regexp(t, `(?s)environment eu .*eu.conf:1: hello.text`, s.errors[0])
	assert.Regexp(t, `(?s)environment qa .*"Greter"`, s.errors[1])
}

func TestValidatingEnvironmentsNeedsTheServersSection(t *testing.T) {
	server := func(*fxconf.Config) fx.Option { return fxserver.Module("apiServer") }
	assert.Contains(t, complaints(t, func(tb testing.TB) { fxtest.ValidateEnvironments(tb, server) }), "the server has no section")
}

func TestCookiesAreKeptOnRequest(t *testing.T) {
	visits := fxtest.With(fxserver.Provide("apiServer", func() fxserver.Route {
		return fxserver.Route{Path: "/visits", Handler: func(c *gin.Context) {
			seen, _ := c.Cookie("seen")
			c.SetCookie("seen", seen+"x", 0, "/", "", false, true)
			c.String(http.StatusOK, "%s%s", c.GetHeader("Who"), seen)
		}}
	}))
	for want, option := range map[string]fxtest.Option{"ada": fxtest.With(), "adax": fxtest.KeepCookies()} {
		app := fxtest.Start(t, compose, resources(), visits, option)
		app.Get("/visits")
		_, body := app.Get("/visits", "Who: ada")
		assert.Equal(t, want, body)
	}
}
