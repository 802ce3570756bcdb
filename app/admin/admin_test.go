package admin_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/google/pprof/profile"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

const on = "adminServer.http.port = 0\n"

func compose(*fxconf.Config) fx.Option { return admin.Module() }

type step = func(context.Context) error

type stub struct{ start, run step }

func (s stub) Start(ctx context.Context) error { return s.start(ctx) }
func (s stub) Run(ctx context.Context) error   { return s.run(ctx) }

// slow is a service that takes a while to start, and then runs until it gets an error.
func slow(name string, d time.Duration, fail <-chan error, opts ...service.Option) fx.Option {
	s := stub{
		func(context.Context) error { time.Sleep(d); return nil },
		func(ctx context.Context) error {
			select {
			case err := <-fail:
				return err
			case <-ctx.Done():
				return nil
			}
		},
	}
	return service.Provide(fx.Annotate(func() stub { return s }, fx.ResultTags(`group:"stubs"`)), append(opts, service.Named(name))...)
}

func TestItIsOffUnlessConfiguredAndOnLoopbackByDefault(t *testing.T) {
	assert.Empty(t, fxtest.Start(t, compose).Logged("listening"))
	_, err := fxtest.TryNew(t, compose, fxtest.Text("adminServer.port = 9000"))
	assert.ErrorContains(t, err, "adminServer.port: unknown key")

	conf, err := fxconf.Load(t.Context(), fxconf.Set("adminServer.http.port", 0))
	require.NoError(t, err)
	var server *fxserver.Server
	plain := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), admin.Module(), fx.Populate(fx.Annotate(&server, fx.ParamTags(`name:"adminServer"`))))
	require.NoError(t, plain.Start(t.Context()))
	assert.Equal(t, "127.0.0.1", server.Addr().Addr().String())
	require.NoError(t, plain.Stop(t.Context()))
}

func TestItAnswersDuringTheStartAndTheStop(t *testing.T) {
	var (
		app  *fxtest.App
		seen []string
	)
	look := func() {
		for _, path := range []string{"/alive", "/ready"} {
			status, body := proctest.Get(&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, app.Server(admin.Server).URL()+path)
			seen = append(seen, http.StatusText(status)+strings.Join(strings.Fields(body), ""))
		}
	}
	hook := fx.Module("early", fx.Invoke(func(lc fx.Lifecycle) { lc.Append(fx.StartStopHook(look, look)) }))
	app = fxtest.New(t, func(*fxconf.Config) fx.Option { return fx.Options(hook, slow("db", 0, nil), admin.Module()) }, fxtest.Text(on), fxtest.CheckLeaks())
	app.Start()
	status, body := app.Get("/ready")
	assert.Equal(t, http.StatusOK, status, body)
	app.Stop()
	require.Len(t, seen, 4)
	assert.Regexp(t, `^OK{"status":"up"`, seen[0])
	assert.Regexp(t, `^Service Unavailable{"status":"down","cause":"theapplicationhasnotstarted".*"name":"db","state":"new","critical":true,"cause":"new","waitingFor":\["hookof`, seen[1])
	assert.Regexp(t, `^OK`, seen[2])
	assert.Regexp(t, `^Service Unavailable.*theapplicationisstopping`, seen[3])
}

func TestItDoesNotMakeOtherServersListenEarly(t *testing.T) {
	app := fxtest.New(t, compose, fxtest.Text(on), fxtest.With(slow("db", 0, nil), fx.Invoke(func(lc fx.Lifecycle) { lc.Append(fx.StartHook(func() {})) }), fxserver.Module("apiServer")))
	app.AssertStartsBefore("hook of admin_test.TestItDoesNotMakeOtherServersListenEarly.func1", "apiServer")
}

func TestOtherMachinesNeedAUser(t *testing.T) {
	basic := func() (*factory, error) {
		f, err := auth.Basic(auth.ProviderFunc(func(_ context.Context, c auth.Credentials) (auth.User, error) {
			if c.Password.Reveal() != "b" {
				return auth.User{}, auth.ErrBadCredentials
			}
			return auth.User{Name: c.Name}, nil
		}), auth.SchemeConfig{Optional: true})
		return &factory{f}, err
	}
	guarded := func(conf *fxconf.Config) fx.Option {
		return fx.Options(admin.Module(), fxregistry.Module(conf, fxserver.Definitions(), fxregistry.Define("Basic", basic)))
	}
	// fxtest binds loopback whatever this says.
	exposed := fxtest.Text(on + `adminServer.http.host = "0.0.0.0", "registry:filters" {basic.main = Basic, log.main = fxkit.AccessLog}`)
	_, err := fxtest.TryNew(t, guarded, exposed)
	assert.ErrorContains(t, err, "adminServer.http.host: other machines could read the admin server; list an authentication filter")
	_, err = fxtest.TryNew(t, guarded, exposed, fxtest.Text("adminServer.filters = [log]"))
	assert.ErrorContains(t, err, `"exposed" needs a user, but no filter before it gives one`)
	status, _ := fxtest.Start(t, guarded, exposed, fxtest.Set("adminServer.allowUnauthenticated", true)).Get("/config")
	assert.Equal(t, http.StatusOK, status)

	var store fxconf.Memory
	require.NoError(t, store.Set(map[string]any{"adminServer": map[string]any{"filters": []string{"basic"}}}))
	app := fxtest.Start(t, guarded, exposed, fxtest.Config(fxconf.AddStore(&store)))
	require.NoError(t, store.Set(map[string]any{}))
	assert.ErrorContains(t, app.Config().Reload(t.Context()), "needs a user")
	assert.Equal(t, http.StatusUnauthorized, app.Send("GET", "/config", "").StatusCode, "even where the filter is optional")
	assert.Contains(t, app.Send("GET", "/", "", "Authorization: Basic YTpi").Text, "The last reload was refused")
}

type factory struct{ filter fxserver.Filter }

func (f *factory) Filter(struct{}) (fxserver.Filter, error) { return f.filter, nil }

func TestRoutes(t *testing.T) {
	own := fxserver.Provide(admin.Server, func() fxserver.Route {
		return fxserver.Route{Path: "/own", Handler: func(c *gin.Context) { c.String(http.StatusOK, "mine") }}
	})
	app := fxtest.Start(t, compose, fxtest.Text(on+`db {size = 1, password = hunter22}`), fxtest.Text(`db.size = "$env:SIZE:int"`), fxtest.Env("SIZE", "7"),
		fxtest.With(own, slow("db", 0, nil), slow("orders", 0, nil, service.After("db"))))
	for path, want := range map[string]string{
		"/config?q=$size":       `"values":\[{"path":"db.size","value":7,"origin":"fxtest.Text:1","history":\["via\$SIZE`,
		"/config?q=password":    `"value":"\*\*\*"`,
		"/config?q=hunter":      `"values":\[\]`,
		"/graph":                `"name":"orders","state":"running".*"needs":\["db"\]`,
		"/graph?format=mermaid": `^flowchart`,
		"/graph?format=png":     `"status":400`,
		"/routes":               `"server":"adminServer","path":"/own"`,
		"/own":                  "mine",
		"/metrics":              `addtelemetry.Module`,
		"/debug/pprof/heap":     `"status":404`,
	} {
		_, body := app.Get(path)
		assert.Regexp(t, want, strings.Join(strings.Fields(body), ""), path)
	}
	assert.Equal(t, http.StatusForbidden, app.Send("GET", "/config", "", "Host: rebound.example").StatusCode)
}

func TestProfiles(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Text(on+"adminServer.pprof = true"))
	for path, want := range map[string]string{
		"/": "goroutine (", "/goroutine?debug=1": "goroutine profile:", "/heap": "\x1f\x8b", "/profile?seconds=0.01": "\x1f\x8b",
		"/profile?seconds=9999": "at most 300", "/cmdline": "no such profile",
	} {
		_, body := app.Get("/debug/pprof" + path)
		assert.Contains(t, body, want, path)
	}
}

func TestThePageMarksTheCriticalPathOfTheFirstStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fail := make(chan error)
		var server *fxserver.Server // which is off, since a listener would hold fake time up
		fxtest.Start(t, compose, fxtest.MayFail("<b>cache"), fxtest.With(fx.Populate(fx.Annotate(&server, fx.ParamTags(`name:"adminServer"`))),
			slow("db", 3*time.Second, nil), slow("<b>cache", time.Second, fail, service.Restart(service.RestartPolicy{})),
			slow("orders", 2*time.Second, nil, service.After("db", "<b>cache")), slow("mail", 4*time.Second, nil)))
		fail <- errors.New("<script>lost</script>")
		time.Sleep(time.Minute)
		res := httptest.NewRecorder()
		server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "http://localhost/", nil))
		page := res.Body.String()
		var critical []string
		for _, row := range regexp.MustCompile(`<tr class="critical"><td>(.*?)<td>(\S+)`).FindAllStringSubmatch(page, -1) {
			critical = append(critical, row[1]+" "+row[2])
		}
		assert.Equal(t, []string{"db 3s", "orders 2s"}, critical)
		assert.Contains(t, page, "5s in all")
		assert.Contains(t, page, "&lt;script&gt;lost")
		assert.NotContains(t, page, "<b>")
	})
}

func TestAProfileWithSecondsHasOnlyWhatTheyAdded(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Text(on+"adminServer.pprof = true"))
	release := make(chan struct{})
	defer close(release)
	for range 500 {
		go func() { <-release }()
	}
	goroutines := func(query string) (count int64) {
		_, body := app.Get("/debug/pprof/goroutine" + query)
		parsed, err := profile.ParseData([]byte(body))
		require.NoError(t, err)
		for _, sample := range parsed.Sample {
			count += sample.Value[0]
		}
		return count
	}
	assert.Greater(t, goroutines(""), int64(500))
	assert.InDelta(t, 0, goroutines("?seconds=0.01"), 100)
	status, _ := app.Get("/debug/pprof/heap?seconds=1&debug=1")
	assert.Equal(t, http.StatusBadRequest, status)
}
