package app_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/view"
	"github.com/fxkit/fxkit/fxtest"
)

func takes(d time.Duration) func(context.Context) error {
	return func(ctx context.Context) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func hook(h fx.Hook) fx.Option { return fx.Invoke(func(lc fx.Lifecycle) { lc.Append(h) }) }

func TestWhichTimeoutHolds(t *testing.T) {
	slowStart, slowStop := hook(fx.Hook{OnStart: takes(59900 * time.Millisecond)}), hook(fx.Hook{OnStop: takes(50 * time.Second)})
	migration := service.Once("migrations", func(ctx context.Context, _ struct{}) error { return takes(time.Hour)(ctx) })
	for name, c := range map[string]struct {
		options fx.Option
		conf    string
		status  int
		says    []string
	}{
		"the default start": {slowStart, "", 1, []string{"after 15s", "set by fxkit.app.startTimeout"}},
		"the default stop":  {slowStop, "", 1, []string{"set by fxkit.app.gracePeriod"}},
		"fx's, whole":       {fx.Options(slowStart, slowStop, fx.StartTimeout(time.Minute), fx.StopTimeout(time.Minute)), "", 0, nil},
		"fx's, for all":     {fx.Options(slowStart, slowStart, fx.StartTimeout(time.Minute)), "", 1, []string{"set by fx.StartTimeout"}},
		"fx's for the stop": {fx.Options(slowStop, fx.StopTimeout(time.Second)), "", 1, []string{"set by fx.StopTimeout"}},
		"the configuration's start": {
			fx.Options(slowStart, fx.StartTimeout(time.Second)), "startTimeout = 2m", 0,
			[]string{"fxkit.app.startTimeout: 2m0s holds in place of the program's fx.StartTimeout(1s)"},
		},
		"the configuration's stop": {
			fx.Options(slowStop, fx.StopTimeout(time.Hour)), "gracePeriod = 5s", 1,
			[]string{"in place of the program's fx.StopTimeout(1h0m0s)", "set by fxkit.app.gracePeriod"},
		},
		"a service's own": {stub{stop: takes(time.Minute)}.named("db", service.StopTimeout(time.Second)), "", 1, []string{"set by service.StopTimeout"}},
		"none for a task": {migration, "startTimeout = 1s", 0, nil},
	} {
		synctest.Test(t, func(t *testing.T) {
			a := fxtest.New(t, only(c.options), fxtest.Text("fxkit.app {"+c.conf+"}"))
			err := errors.Join(a.TryStart(), a.TryStop())
			assert.Equal(t, c.status == 0, err == nil, "%s: %v", name, err)
			for _, text := range c.says {
				assert.True(t, len(a.Logged(text)) > 0 || strings.Contains(fmt.Sprint(err), text), "%s: %v lacks %q", name, err, text)
			}
		})
	}
}

func TestTheLoggerComesFromTheGraph(t *testing.T) {
	for name, give := range map[string]func(*slog.Logger) fx.Option{
		"provided": func(l *slog.Logger) fx.Option {
			return fx.Module("log", fx.Provide(func(dbConfig) *slog.Logger { return l }))
		},
		"supplied":  func(l *slog.Logger) fx.Option { return fx.Supply(l) },
		"replaced":  func(l *slog.Logger) fx.Option { return fx.Replace(l) },
		"decorated": func(l *slog.Logger) fx.Option { return fx.Decorate(func(*slog.Logger) *slog.Logger { return l }) },
	} {
		var own buffer
		logger := give(slog.New(slog.NewJSONHandler(&own, nil)))
		conf := resources("application.conf", `db.code = hunter2, unset = "$env:NOT_SET_ANYWHERE", fxkit.log.levels.fx = debug`)
		chatty := fx.Invoke(func(log *slog.Logger) { log.Info("the code is hunter2") })
		got := execute(t.Context(), only(logger, fxconf.Bind[dbConfig]("db"), chatty, thenStop()), nil, conf)
		assert.Equal(t, result{}, got, name)
		for _, line := range []string{`"msg":"provided"`, "NOT_SET_ANYWHERE", "the code is ***", `"msg":"started","component":"app"`, `"msg":"stopped"`} {
			assert.Contains(t, own.String(), line, name)
		}

		got = execute(t.Context(), only(logger, fxconf.Bind[dbConfig]("db"), fx.Invoke(func(*mailer) {})), nil, conf)
		assert.Equal(t, result{status: 1}, got, name)
		assert.Contains(t, own.String(), "missing type: *app_test.mailer", name)
	}
}

type (
	lax     struct{ stub }
	unready struct{}
	greeter interface{}
)

func (*lax) CheckReady() error                    { return nil }
func (*unready) CheckAlive(context.Context) error { return nil }

func TestLikelyMistakesAreReported(t *testing.T) {
	newDB := func() *database { return &database{} }
	greeting := fxbus.NewEndpoint[int, int]("greet")
	client := fxbus.Client(fxbus.Interface[greeter]{
		Client: func(*fxbus.Bus, ...fxbus.Option) greeter { return 1 },
		Handlers: func(greeter) []fxbus.Handler {
			return []fxbus.Handler{greeting.Handler(func(context.Context, int) (int, error) { return 0, nil })}
		},
	})
	served := fx.Invoke(func(bus *fxbus.Bus) error {
		_, err := greeting.Handle(bus, func(context.Context, int) (int, error) { return 0, nil })
		return err
	})
	for _, c := range []struct {
		options fx.Option
		conf    string
		status  int
		says    string // empty for silence
	}{
		{conf: "apiServer.http.port = 1", says: `add fxserver.Module(\"apiServer\")`},
		{conf: "other {http.port = 1}"},
		{options: rest.Module("shop"), says: `rest.Module(\"shop\") serves nothing`},
		{options: service.Provide(func() *lax { return &lax{} }), says: "CheckReady of *app_test.lax is never called: it must be a func(context.Context) error"},
		{conf: `"registry:x".a.main = Unready`, says: "CheckAlive of *app_test.unready is never called: only a service"},
		{options: fx.Provide(newDB), says: "*app_test.database has Start or Stop"},
		{options: fx.Options(fx.Provide(func() greeter { return newDB() }), fx.Invoke(func(greeter) {})), says: "*app_test.database has Start or Stop"},
		{options: fx.Options(fx.Provide(newDB), fx.Invoke(func(fx.Lifecycle, *database) {}))},
		{options: fx.Options(service.Provide(newDB), fx.Provide(func(db *database) greeter { return db }), fx.Invoke(func(greeter) {}))},
		{options: fx.Provide(func(*mailer) session.Store { return nil }), conf: `"registry:x".s.main = fxkit.Session`, status: 1, says: "session.Store is provided, but cannot be built"},
		{options: fx.Options(fx.Provide(func(*mailer, fx.Lifecycle) *view.Views { return nil }), rest.Module("x"), fx.Invoke(fx.Annotate(func(*rest.API) {}, fx.ParamTags(`name:"x"`)))), says: "*view.Views is provided, but cannot be built"},
		{options: fx.Options(client, fx.Invoke(func(greeter) {})), says: "nothing serves the bus client app_test.greeter"},
		{options: fx.Options(client, fx.Invoke(func(greeter) {}), served)},
		{options: fxconf.Bind[required]("shop.database"), conf: "shop.databse.url = x", status: 1, says: `shop.databse: shop.database is missing; is this key a misspelling of "database"?`},
		{options: fxconf.Bind[dbConfig]("shop.database"), conf: "shop.databse.port = 1", says: `shop.databse: nothing reads this key; did you mean \"database\"?`},
		{options: fx.Options(stub{}.named("primary"), fx.Invoke(func(stub) {})), status: 1, says: "that type is provided with `name:\"primary\"`"},
	} {
		got := execute(t.Context(), func(conf *fxconf.Config) fx.Option {
			entries := fxregistry.Module(conf, session.Definitions(), fxregistry.Define("Unready", func() *unready { return &unready{} }))
			if c.options == nil {
				return entries
			}
			return fx.Options(entries, c.options)
		}, []string{"validate"}, resources("application.conf", c.conf))
		assert.Equal(t, c.status, got.status, got.stderr)
		assert.Contains(t, got.stderr, c.says)
		assert.Equal(t, c.says == "", got.stderr == "", got.stderr)
	}
}

func TestALoggerThatWritesThroughPackageLogIsNotMadeItsOutput(t *testing.T) {
	status, log := play(t, "default logger").Wait()
	assert.Zero(t, status)
	assert.Contains(t, log, "stopped")
}

func newMailer(*tunnel) *mailer { return nil }
func newTunnel(*mailer) *tunnel { return nil }

func TestACycleIsOneLine(t *testing.T) {
	got := execute(t.Context(), only(service.Provide(newMailer), fx.Module("m", fx.Provide(newTunnel))), []string{"validate"})
	assert.Equal(t, 1, strings.Count(got.stderr, "\n"), got.stderr)
	assert.Contains(t, got.stderr, "*app_test.mailer (app_test.newMailer) -> *app_test.tunnel (app_test.newTunnel) -> *app_test.mailer")
}
