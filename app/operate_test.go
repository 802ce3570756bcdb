package app_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/filters"
)

func TestHelpAndVersionNameTheApplication(t *testing.T) {
	for flag, want := range map[string]string{"--help": "^shop 1.2\n\nUsage: shop ", "--version": "^shop 1.2\n(?s:.*)  go1"} {
		got := execute(t.Context(), nil, []string{flag, "-conf", "gone.json"}, app.Name("shop"), app.Version("1.2"))
		assert.Equal(t, 0, got.status)
		assert.Regexp(t, want, got.stdout)
	}
}

type patient struct {
	stub
	ill atomic.Bool
}

func (p *patient) CheckReady(context.Context) error {
	return map[bool]error{true: errors.New("ill")}[p.ill.Load()]
}

func TestHealthAsksTheRunningApplication(t *testing.T) {
	for server, config := range map[string]string{
		"adminServer": `adminServer.http.port = %d, apiServer.http {host = "127.0.0.1", port = 0}`,
		"apiServer":   `apiServer {http {host = "127.0.0.1", port = %d}, basePath = /v1, routes = [{id = ready, urlPath = /ready}]}, "registry:routes".ready.main = fxkit.Ready`,
	} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		require.NoError(t, l.Close())
		files, p := resources("application.conf", fmt.Sprintf(config, l.Addr().(*net.TCPAddr).Port)), &patient{}
		compose := func(conf *fxconf.Config) fx.Option {
			return fx.Options(admin.Module(), service.Provide(func() *patient { return p }), fxregistry.Module(conf, fxserver.Definitions()), fxserver.Module("apiServer"))
		}
		health := func(args ...string) result {
			return execute(t.Context(), compose, append([]string{"health"}, args...), files)
		}
		assert.Regexp(t, "^not healthy: http://"+l.Addr().String()+".*refused", health().stderr, server)

		ctx, stop := context.WithCancel(t.Context())
		done := make(chan result)
		go func() { done <- execute(ctx, compose, nil, files) }()
		require.Eventually(t, func() bool { return health() == result{stdout: "healthy\n"} }, time.Minute, 5*time.Millisecond, server)
		assert.Contains(t, health("http://"+l.Addr().String()+"/gone?key=1").stderr, "/gone: 404")
		p.ill.Store(true)
		assert.Equal(t, 1, health().status)
		stop()
		assert.Equal(t, 0, (<-done).status)
	}
	assert.Contains(t, execute(t.Context(), only(), []string{"health"}).stderr, "route fxkit.Ready, configure the admin server, or give a URL")
}

func TestTheSchemaTellsGoodFilesFromBad(t *testing.T) {
	type pool struct {
		Size    int           `json:"size" default:"4" validate:"min=1"`
		Mode    string        `json:"mode" validate:"required,oneof=fast safe"`
		Timeout time.Duration `json:"timeout"`
		Backup  *pool         `json:"backup"`
		Name    string
	}
	got := execute(t.Context(), func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxconf.Bind[pool]("db.pool"), admin.Module(), fxserver.Module("apiServer"),
			fxregistry.Module(conf, filters.Definitions(), fxregistry.Define("Worker", func(pool) stub { panic("it is constructed") }, fxregistry.Config[pool]())))
	}, []string{"schema"}, resources("application.conf", `"registry:filters".limit.main = fxkit.RateLimit, "registry:jobs".worker.main = Worker`))
	require.Equal(t, 0, got.status, "it works while the configuration is incomplete: %s", got.stderr)
	assert.Contains(t, got.stdout, `"default": 4`)
	parse := func(text string) any {
		doc, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		require.NoError(t, err, text)
		return doc
	}
	compiler := jsonschema.NewCompiler()
	require.NoError(t, compiler.AddResource("app.json", parse(got.stdout)))
	schema, err := compiler.Compile("app.json")
	require.NoError(t, err)
	for _, good := range []string{
		`{"db": {"pool": {"size": "$env:SIZE:int", "mode": "${mode}", "timeout": "5s", "NAME": "x", "backup": {"size": 2}}, "other": 1}, "mine": []}`,
		`{"db": {"pool": null}, "worker": {"size": "8"}, "fxkit": {"log": {"format": "json"}}, "adminServer": {"pprof": true, "http": {"port": 1}}}`,
		`{"registry:new": {"a": {"main": "Worker", "verticleConfig": {"size": 1}, "restart": {"budget": 1}}, "b": {"main": "Elsewhere", "remote": true}}}`,
		`{"apiServer": {"routes": {"a": [{"urlPath": "/v1", "routes": [{"id": "x", "method": "GET", "filters": ["limit", {"name": "limit", "conf": {"requests": 1}}]}]}]}}}`,
	} {
		assert.NoError(t, schema.Validate(parse(good)))
	}
	for bad, where := range map[string]string{
		`{"db": {"pool": {"sise": 1}}}`:                                           "sise",
		`{"db": {"pool": {"size": 0}}}`:                                           "/db/pool/size",
		`{"db": {"pool": {"mode": "slow"}}}`:                                      "/db/pool/mode",
		`{"worker": {"size": "many"}}`:                                            "/worker/size",
		`{"fxkit": {"app": {"gracePeriod": []}}}`:                                 "/fxkit/app/gracePeriod",
		`{"adminServer": {"prof": true}}`:                                         "prof",
		`{"registry:new": {"a": {"main": "Wroker"}}}`:                             "/a/main",
		`{"registry:new": {"a": {"main": "Worker", "verticleConfig": {"x": 1}}}}`: "/a/verticleConfig",
		`{"apiServer": {"routes": [{"routes": [{"urlpath": "/"}]}]}}`:             "urlpath",
		`{"apiServer": {"filters": [{"name": "limit", "conf": {"request": 1}}]}}`: "/conf",
	} {
		assert.ErrorContains(t, schema.Validate(parse(bad)), where, bad)
	}
}
