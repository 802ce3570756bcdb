package telemetry

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Begin follows OpenTelemetry's conventions for gRPC spans.
func (o *observer) Begin(ctx context.Context, call wiring.RPC) (_ context.Context, end func(code uint32, err error)) {
	began, name := time.Now(), o.methods.label(strings.TrimPrefix(call.Method, "/"))
	service, method, _ := strings.Cut(name, "/")
	kind, durations := trace.SpanKindClient, o.rpcCalled
	if !call.Client {
		kind, durations = trace.SpanKindServer, o.rpcServed
		ctx = o.propagator.Extract(ctx, headerCarrier(call.Headers))
	}
	ctx, span := o.tracer.Start(ctx, name, trace.WithSpanKind(kind),
		trace.WithAttributes(attribute.String("rpc.system", "grpc"), attribute.String("rpc.service", service), attribute.String("rpc.method", method)))
	if call.Client {
		o.propagator.Inject(ctx, headerCarrier(call.Headers))
	}
	return ctx, func(code uint32, err error) {
		durations.WithLabelValues(label(call.Peer), name, codeLabel(codes.Code(code))).Observe(time.Since(began).Seconds())
		span.SetAttributes(attribute.Int64("rpc.grpc.status_code", int64(code)))
		if !call.Client && !isServersFault(codes.Code(code)) {
			err = nil
		}
		o.end(span, err)
	}
}

// codeLabel keeps a server from making up label values.
func codeLabel(code codes.Code) string {
	if code > codes.Unauthenticated {
		code = codes.Unknown
	}
	return code.String()
}

func isServersFault(code codes.Code) bool {
	switch code {
	case codes.Unknown, codes.DeadlineExceeded, codes.Unimplemented, codes.Internal, codes.Unavailable, codes.DataLoss:
		return true
	default:
		return false
	}
}

type headerCarrier metadata.MD

func (c headerCarrier) Get(key string) string { return strings.Join(metadata.MD(c).Get(key), ",") }
func (c headerCarrier) Set(key, value string) { metadata.MD(c).Set(key, value) }
func (c headerCarrier) Keys() []string        { return slices.Collect(maps.Keys(c)) }
