package bench_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

// versioned has 1,000 entries, and gives one of them another section at each read.
type versioned struct {
	entries string
	version int
}

func newVersioned() *versioned {
	entries := []string{`"config": {"redeploy": true}`}
	for i := range 1000 {
		entries = append(entries, fmt.Sprintf(`"s%d": {"main": "Idler"}`, i))
	}
	return &versioned{entries: strings.Join(entries, ",")}
}

func (v *versioned) Read(context.Context) ([]fxconf.Document, error) {
	v.version++
	return []fxconf.Document{{Name: "entries", Format: "json", Data: fmt.Appendf(nil, `{"registry:all": {%s}, "s500": {"N": %d}}`, v.entries, v.version)}}, nil
}

// The reload that nothing takes part in is the cost of reading the configuration, and is taken off.
func BenchmarkRebuildOneOf1000(b *testing.B) {
	load := func() *fxconf.Config {
		conf, err := fxconf.Load(b.Context(), fxconf.AddStore(newVersioned()))
		require.NoError(b, err)
		return conf
	}
	built, quiet := 0, fx.Supply(slog.New(slog.DiscardHandler))
	wire := func(conf *fxconf.Config) *fx.App {
		var supervisor *service.Supervisor
		construct := func(struct{ N int }) *idler {
			built++
			return &idler{}
		}
		app := fx.New(fx.NopLogger, quiet, fxconf.Module(conf), service.Module(), fx.Populate(&supervisor),
			fxregistry.Module(conf, fxregistry.Define("Idler", construct, fxregistry.Config[struct{ N int }]())))
		require.NoError(b, app.Err())
		require.NoError(b, supervisor.Validate())
		return app
	}
	live, bare, still := load(), load(), load()
	require.NoError(b, fx.New(fx.NopLogger, quiet, fxconf.Module(bare)).Err())
	app := wire(live)
	require.NoError(b, app.Start(b.Context()))
	defer func() { require.NoError(b, app.Stop(b.Context())) }()
	rebuild := func() {
		before := built
		require.NoError(b, live.Reload(b.Context()))
		require.Equal(b, before+1, built)
	}
	const times = 10
	compare(b, 1,
		contender{"rebuild10", repeat(times, rebuild)},
		contender{"read10", repeat(times, func() { require.NoError(b, bare.Reload(b.Context())) })},
		contender{"wire", func() { wire(still) }},
	)
}

func BenchmarkRedeployableRoute(b *testing.B) {
	const requests = 1000
	ask := func(redeploy bool) func() {
		server := fxtest.Start(b, func(conf *fxconf.Config) fx.Option {
			return fx.Options(fxserver.Module("apiServer"), fxregistry.Module(conf, fxregistry.Define("Hello", func() gin.HandlerFunc { return hello })))
		}, fxtest.Text(fmt.Sprintf(`"registry:routes" {config.redeploy = %t, hello.main = Hello}
			apiServer.routes = [{id = hello, method = GET, urlPath = /hello}]`, redeploy))).Server("")
		w, request := &discard{header: http.Header{}}, httptest.NewRequest(http.MethodGet, "/hello", nil)
		server.ServeHTTP(w, request)
		require.Equal(b, http.StatusOK, w.status)
		return func() { server.ServeHTTP(w, request) }
	}
	redeployable, fixed := ask(true), ask(false)
	compare(b, requests, contender{"redeployable", repeat(requests, redeployable)}, contender{"fixed", repeat(requests, fixed)})
	b.ReportMetric(testing.AllocsPerRun(requests, redeployable), "redeployable-allocs")
	b.ReportMetric(testing.AllocsPerRun(requests, fixed), "fixed-allocs")
}
