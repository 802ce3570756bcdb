// Package telemetry gives an application Prometheus metrics and OpenTelemetry traces.
//
// [Module] observes its services, its reloads, its servers, its bus and the clients of
// fxclient.Module. The admin server shows the metrics. Traces are sent once there is an endpoint:
//
//	{"fxkit": {"telemetry": {"endpoint": "http://127.0.0.1:4318"}}}
//
// For metrics and spans of your own, take a prometheus.Registerer or a trace.TracerProvider.
// Nothing global is set. docs/operations.md lists the metrics and the keys.
package telemetry

import (
	"cmp"
	"embed"
	"io/fs"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

//go:embed resources
var resources embed.FS

// Resources holds the configuration module tracing/jaeger of vertx-tools, for app.Resources.
func Resources() fs.FS { return resources }

// Module provides a prometheus.Registerer and Gatherer, a trace.TracerProvider and a
// propagation.TextMapPropagator. It needs fxconf.Module and service.Module.
func Module() fx.Option {
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := readConfig(conf)
		return wiring.Found(err).About(ctor.KeyFor[*observer](""))
	}
	return fx.Options(fx.Provide(check, newObserver), fx.Invoke((*observer).attach))
}

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Program    *wiring.Program `optional:"true"`
	Log        *slog.Logger    `optional:"true"`
}

type results struct {
	fx.Out
	Observer   *observer
	RPC        wiring.RPCObserver
	Registerer prometheus.Registerer
	Gatherer   prometheus.Gatherer
	Metrics    *wiring.Metrics
	Tracers    trace.TracerProvider
	Propagator propagation.TextMapPropagator
	Filter     fxserver.Filter     `group:"fxserver-filters"`
	Middleware fxclient.Middleware `group:"fxclient-middleware"`
}

type observer struct {
	*metrics
	conf       *fxconf.Config
	tracer     trace.Tracer
	propagator propagation.TextMapPropagator
}

func newObserver(in dependencies) (results, error) {
	c, err := readConfig(in.Conf)
	if err != nil {
		return results{}, wiring.Join(err)
	}
	program, log := in.Program.Complete(), cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "telemetry")
	for _, warning := range c.warnings {
		log.Warn(warning)
	}
	t := newTraces(c, program, log)
	o := &observer{newMetrics(program), in.Conf, t.Tracer("fxkit"), c.propagator}
	return results{
		Observer: o, RPC: o, Registerer: o.registry, Gatherer: o.registry, Tracers: t, Propagator: o.propagator,
		Metrics:    &wiring.Metrics{Handler: promhttp.HandlerFor(o.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn)})},
		Filter:     fxserver.Filter{Name: "telemetry", Order: -1 << 30, Handler: o.request},
		Middleware: o.client,
	}, in.Supervisor.Add(t, service.Named("telemetry"), service.InPhase(service.PhaseFirst), service.ProvidedAs[*observer](""))
}
