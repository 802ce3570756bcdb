package telemetry_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

var fetch = fxbus.NewEndpoint[string, string]("fetch")

// compose has a route that calls the bus.
func compose(*fxconf.Config) fx.Option {
	return fx.Options(telemetry.Module(), admin.Module(), nats.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", func(bus *fxbus.Bus) []fxserver.Route {
		return []fxserver.Route{{Path: "/*", Handler: fxserver.Next}, {Path: "/items/:id", Handler: fxserver.Handle(func(c *gin.Context) error {
			text, err := fetch.Call(c.Request.Context(), bus, c.Param("id"))
			if err == nil {
				c.String(http.StatusOK, "%s", text)
			}
			return err
		})}}
	}))
}

// backend answers on the bus with the header that a server has got from its client.
func backend(t *testing.T) (start func(opts ...fxtest.Option) *fxtest.App) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprintf(w, "%q", fmt.Sprint(r.Header)) }))
	t.Cleanup(server.Close)
	return func(opts ...fxtest.Option) *fxtest.App {
		var in struct {
			fx.In
			Bus    *fxbus.Bus
			Log    *slog.Logger
			Client *http.Client `name:"echo"`
		}
		app := fxtest.Start(t, compose, append(opts, fxtest.With(fxclient.Module("echo")), fxtest.Populate(&in), fxtest.CheckLeaks(),
			fxtest.Text(`echo.serviceLocation {host = "127.0.0.1", port = `+server.URL[len("http://127.0.0.1:"):]+`}, db.password = hunter22`))...)
		_, err := fetch.Handle(in.Bus, func(ctx context.Context, id string) (string, error) {
			in.Log.InfoContext(ctx, "fetching")
			if id == "bad" {
				return "", errors.New("hunter22 was refused")
			}
			return fxclient.Get[string](ctx, in.Client, "/"+id)
		})
		require.NoError(t, err)
		return app
	}
}

func TestATraceGoesFromServerThroughNATSToClient(t *testing.T) {
	collector, broker := otlptest.Start(t), natstest.Start(t, "")
	shared := fxtest.Text(fmt.Sprintf(`fxkit {bus.nats.url = %q, telemetry {endpoint = %q, headers.Authorization = "Bearer of-the-test"}}, db.password = hunter22`, broker.ClientURL(), collector.URL))
	back := backend(t)(shared, fxtest.Set("fxkit.telemetry.serviceName", "back"))
	front := fxtest.Start(t, compose, shared, fxtest.Env("OTEL_SERVICE_NAME", "front"))
	assert.Contains(t, front.Send("GET", "/items/7?token=in-the-query", "", otlptest.TraceParent).Text, "Traceparent:[00-"+otlptest.TraceID)
	front.Get("/items/bad")
	front.Stop()
	back.Stop()
	assert.Equal(t, []string{"front: GET /items/:id", "front: send fetch", "back: process fetch", "back: GET echo"}, collector.Chain(otlptest.TraceID, otlptest.SpanID))
	assert.Contains(t, back.Logged("fetching")[0].String(), otlptest.TraceID)
	assert.Contains(t, front.Logged("request failed")[0].String(), "trace_id")
	assert.Contains(t, collector.Text(), "Bearer of-the-test")
	assert.Contains(t, collector.Text(), "*** was refused")
	assert.NotRegexp(t, "hunter22|in-the-query", collector.Text())
}

func TestPropagatorsByChoice(t *testing.T) {
	const both = otlptest.TraceID + ":" + otlptest.SpanID + ":0:1"
	vertx := fxtest.Config(fxconf.Resources(telemetry.Resources()), fxconf.Modules("tracing/jaeger"))
	for header, choice := range map[string]fxtest.Option{
		"B3: " + otlptest.TraceID + "-" + otlptest.SpanID + "-1": fxtest.Set("fxkit.telemetry.propagators", "b3"),
		"Uber-Trace-Id: " + both:                                 fxtest.Env("OTEL_PROPAGATORS", "jaeger"),
		"X-Trace-Id: " + both:                                    vertx,
	} {
		name, _, _ := strings.Cut(header, ":")
		got := backend(t)(choice).Send("GET", "/items/7", "", header).Text
		assert.Contains(t, got, name+":["+otlptest.TraceID)
		assert.NotContains(t, got, "Traceparent")
	}
	assert.Contains(t, backend(t)(vertx).Send("GET", "/items/7", "", "X-Ctx-Tenant: a%2Fb").Text, "X-Ctx-Tenant:[a%2Fb]")
	_, err := fxtest.TryNew(t, compose, fxtest.Text(`fxkit.telemetry {propagators = [jeager], endpoint = "collector:4318"}`))
	assert.ErrorContains(t, err, `did you mean "jaeger"`)
	assert.ErrorContains(t, err, "fxkit.telemetry.endpoint: it, or else $OTEL_EXPORTER_OTLP_ENDPOINT, is a URL like")
}

func TestACollectorThatHangsOnlyLosesTraces(t *testing.T) {
	release := make(chan struct{})
	collector := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer collector.Close()
	defer close(release)
	app := backend(t)(fxtest.Env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL))
	assert.Equal(t, http.StatusOK, app.Send("GET", "/items/7", "").StatusCode)
	app.Stop()
	assert.Len(t, app.Logged("traces cannot be sent"), 1)
}

func TestMetrics(t *testing.T) {
	var (
		own prometheus.Registerer
		bus *fxbus.Bus
	)
	app := backend(t)(fxtest.Text("adminServer.http.port = 0"), fxtest.Populate(&own), fxtest.Populate(&bus))
	own.MustRegister(prometheus.NewCounter(prometheus.CounterOpts{Name: "orders_total"}))
	for _, request := range []string{"GET /items/one", "GET /items/two", "GET /items/bad", "BREW /tea%ff"} {
		method, path, _ := strings.Cut(request, " ")
		app.Send(method, path, "")
	}
	for i := range 600 {
		require.NoError(t, fxbus.NewTopic[int](fmt.Sprint("room.", i)).Publish(t.Context(), bus, i))
	}
	require.NoError(t, app.Config().Reload(t.Context()))
	_, text := proctest.Get(app.Client(), app.Server(admin.Server).URL()+"/metrics")
	for _, line := range []string{
		`fxkit_http_server_request_duration_seconds_count{method="GET",route="/items/:id",server="apiServer",status="200"} 2`,
		`fxkit_http_server_request_duration_seconds_count{method="GET",route="/items/:id",server="apiServer",status="500"} 1`,
		`fxkit_http_server_request_duration_seconds_count{method="OTHER",route="/*",server="apiServer",status="404"} 1`,
		`fxkit_http_client_request_duration_seconds_count{method="GET",service="echo",status="200"} 2`,
		`fxkit_bus_handle_duration_seconds_count{address="fetch",outcome="error"} 1`,
		`fxkit_bus_send_duration_seconds_count{address="other",outcome="ok"} 101`,
		`fxkit_service_state{service="apiServer",state="running"} 1`,
		`fxkit_config_reloads_total{outcome="ok"} 1`,
		`orders_total 0`,
	} {
		assert.True(t, strings.Contains(text, "\n"+line+"\n"), line) //nolint:testifylint // the text is too long to show
	}
	assert.NotRegexp(t, `/items/one|server="adminServer"`, text)
}
