package telemetry

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/fxkit/fxkit/internal/about"
	"github.com/fxkit/fxkit/internal/wiring"
)

const (
	exportLimit = 10 * time.Second
	// flushLimit is all that a collector which is down can add to a shutdown.
	flushLimit = 2 * time.Second
)

// traces is the tracer provider, and the service that sends its spans. Without an endpoint it still makes ids.
type traces struct {
	*sdk.TracerProvider
	config config
	log    *slog.Logger

	batches  sdk.SpanProcessor
	exporter *exporter
}

func newTraces(c config, program about.Program, log *slog.Logger) *traces {
	own := resource.NewSchemaless(attribute.String("service.name", cmp.Or(c.ServiceName, program.Name)), attribute.String("service.version", program.Version))
	opts := []sdk.TracerProviderOption{sdk.WithResource(own)}
	if c.SampleRatio != nil {
		opts = append(opts, sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(*c.SampleRatio))))
	}
	return &traces{TracerProvider: sdk.NewTracerProvider(opts...), config: c, log: log}
}

func (t *traces) Start(ctx context.Context) error {
	if t.config.Endpoint == "" {
		return nil
	}
	pool, err := t.config.HTTP.Transport()
	if err != nil {
		return err
	}
	opts := []otlptracehttp.Option{otlptracehttp.WithEndpointURL(t.config.Endpoint), otlptracehttp.WithHTTPClient(&http.Client{Transport: pool})}
	if headers := map[string]string{}; len(t.config.Headers) > 0 {
		for name, value := range t.config.Headers {
			headers[name] = value.Reveal()
		}
		opts = append(opts, otlptracehttp.WithHeaders(headers))
	}
	t.exporter = &exporter{log: t.log, pool: pool}
	if t.exporter.SpanExporter, err = otlptracehttp.New(ctx, opts...); err != nil {
		return err
	}
	t.exporter.life, t.exporter.end = context.WithCancel(context.Background())
	t.batches = sdk.NewBatchSpanProcessor(t.exporter, sdk.WithExportTimeout(exportLimit))
	t.RegisterSpanProcessor(t.batches)
	return nil
}

func (t *traces) Stop(context.Context) error {
	if t.batches != nil {
		defer t.exporter.pool.CloseIdleConnections()
		defer t.exporter.end()
		defer time.AfterFunc(flushLimit, t.exporter.end).Stop()
		t.UnregisterSpanProcessor(t.batches) // it sends what is left
		t.batches = nil
	}
	return nil
}

// exporter logs an outage once, and to the application's log rather than OpenTelemetry's global one.
type exporter struct {
	sdk.SpanExporter
	log     *slog.Logger
	pool    *http.Transport
	life    context.Context
	end     context.CancelFunc
	failing atomic.Bool
}

func (e *exporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(e.life, cancel)()
	err := e.SpanExporter.ExportSpans(ctx, spans)
	if was := e.failing.Swap(err != nil); err != nil && !was {
		e.log.Warn("traces cannot be sent, and are dropped until they can", "error", err)
	} else if err == nil && was {
		e.log.Info("traces are sent again")
	}
	return nil
}

// Tracer returns one whose spans put their trace's id in the log.
func (t *traces) Tracer(name string, opts ...trace.TracerOption) trace.Tracer {
	return loggedTracer{t.TracerProvider.Tracer(name, opts...)}
}

type loggedTracer struct{ trace.Tracer }

func (t loggedTracer) Start(ctx context.Context, name string, opts ...trace.SpanStartOption) (context.Context, trace.Span) {
	parent := trace.SpanContextFromContext(ctx)
	ctx, span := t.Tracer.Start(ctx, name, opts...)
	if id := span.SpanContext().TraceID(); parent.IsRemote() || id != parent.TraceID() {
		ctx = wiring.WithLogAttr(ctx, slog.String("trace_id", id.String()))
	}
	return ctx, span
}
