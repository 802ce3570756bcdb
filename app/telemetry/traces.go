package telemetry

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	otelsdk "go.opentelemetry.io/otel/sdk"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// flushLimit is all that a collector which is down can add to a shutdown.
const flushLimit = 2 * time.Second

// traces is the tracer provider, and the service that sends its spans. Without an endpoint it still makes ids.
type traces struct {
	*sdk.TracerProvider
	config config
	log    *slog.Logger

	batches  sdk.SpanProcessor
	exporter *exporter
}

func newTraces(c config, program wiring.Program, log *slog.Logger) *traces {
	attributes := map[string]string{
		"service.version": program.Version, "telemetry.sdk.name": "opentelemetry", "telemetry.sdk.language": "go", "telemetry.sdk.version": otelsdk.Version(),
	}
	maps.Copy(attributes, c.resource)
	attributes["service.name"] = cmp.Or(c.ServiceName, program.Name)
	var own []attribute.KeyValue
	for key, value := range attributes {
		own = append(own, attribute.String(key, value))
	}
	opts := []sdk.TracerProviderOption{sdk.WithResource(resource.NewSchemaless(own...))}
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
	t.exporter = &exporter{log: t.log, pool: pool, timeout: t.config.timeout}
	t.exporter.SpanExporter, err = otlptrace.New(ctx, t.config.client(pool))
	if err != nil {
		return err
	}
	t.exporter.life, t.exporter.end = context.WithCancel(context.Background())
	t.batches = sdk.NewBatchSpanProcessor(t.exporter)
	t.RegisterSpanProcessor(t.batches)
	return nil
}

// client sends to the endpoint. Without headers of its own, it reads those of the variables.
func (c config) client(pool *http.Transport) otlptrace.Client {
	headers := map[string]string{}
	for name, value := range c.Headers {
		headers[name] = value.Reveal()
	}
	if c.Protocol == grpcProtocol {
		transport := insecure.NewCredentials()
		if strings.HasPrefix(c.Endpoint, "https:") {
			transport = credentials.NewTLS(pool.TLSClientConfig)
		}
		opts := []otlptracegrpc.Option{otlptracegrpc.WithEndpointURL(c.Endpoint), otlptracegrpc.WithTLSCredentials(transport), otlptracegrpc.WithTimeout(c.timeout)}
		if len(headers) > 0 {
			opts = append(opts, otlptracegrpc.WithHeaders(headers))
		}
		return otlptracegrpc.NewClient(opts...)
	}
	encoding := otlptracehttp.EncodingProtobuf
	if c.Protocol != protobuf {
		encoding = otlptracehttp.EncodingJSON
	}
	opts := []otlptracehttp.Option{otlptracehttp.WithEndpointURL(c.Endpoint), otlptracehttp.WithHTTPClient(&http.Client{Transport: pool}), otlptracehttp.WithEncoding(encoding)}
	if len(headers) > 0 {
		opts = append(opts, otlptracehttp.WithHeaders(headers))
	}
	return otlptracehttp.NewClient(opts...)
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
	timeout time.Duration
	life    context.Context
	end     context.CancelFunc
	failing atomic.Bool
}

func (e *exporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	ctx, cancel := context.WithTimeout(ctx, e.timeout)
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
	if t.config.disabled {
		return noop.Tracer{}
	}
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
