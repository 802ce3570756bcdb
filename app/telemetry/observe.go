package telemetry

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type observed struct {
	fx.In
	Supervisor *service.Supervisor
	Services   supervision.Services
	Bus        *fxbus.Bus            `optional:"true"`
	Clients    []*fxclient.Transport `group:"fxclient"`
	Catalog    *wiring.Catalog       `optional:"true"`
}

func (o *observer) attach(in observed) error {
	o.conf.OnReload(o.reloaded)
	if in.Catalog != nil {
		in.Catalog.History.Listeners.Add(o.redeployed)
	}
	if in.Bus != nil {
		in.Bus.Intercept(o.send)
		in.Bus.InterceptHandlers(o.handle)
	}
	return o.registry.Register(states{in.Supervisor, in.Bus, in.Clients, in.Services})
}

func (o *observer) end(span trace.Span, err error) {
	if err != nil && span.IsRecording() {
		text := err.Error()
		if quoting, ok := errors.AsType[*url.Error](err); ok {
			bare, _, _ := strings.Cut(quoting.URL, "?")
			text = strings.ReplaceAll(text, strconv.Quote(quoting.URL), strconv.Quote(bare))
		}
		span.SetStatus(codes.Error, label(o.conf.Scrub(text)))
	}
	span.End()
}

func (o *observer) send(ctx context.Context, m fxbus.Message, next func(context.Context) error) error {
	kind := trace.SpanKindClient
	if m.Publication {
		kind = trace.SpanKindProducer
	}
	return o.message(ctx, "send", m, kind, o.sent, func(ctx context.Context) error {
		fields := propagation.MapCarrier{}
		o.propagator.Inject(ctx, fields)
		for key, value := range fields { // for another process
			ctx = fxbus.WithMetadata(ctx, key, value)
		}
		return next(ctx)
	})
}

func (o *observer) handle(ctx context.Context, m fxbus.Message, next func(context.Context) error) error {
	kind := trace.SpanKindServer
	if m.Publication {
		kind = trace.SpanKindConsumer
	}
	if !trace.SpanContextFromContext(ctx).IsValid() {
		ctx = o.propagator.Extract(ctx, propagation.MapCarrier(fxbus.Metadata(ctx)))
	}
	return o.message(ctx, "process", m, kind, o.handled, next)
}

var errPanicked = errors.New("panic")

func (o *observer) message(ctx context.Context, operation string, m fxbus.Message, kind trace.SpanKind, durations *prometheus.HistogramVec, next func(context.Context) error) (err error) {
	began, address := time.Now(), o.addresses.label(m.Address)
	ctx, span := o.tracer.Start(ctx, operation+" "+address, trace.WithSpanKind(kind),
		trace.WithAttributes(attribute.String("messaging.system", "fxbus"), attribute.String("messaging.destination.name", address)))
	defer func() {
		durations.WithLabelValues(address, outcome(err)).Observe(time.Since(began).Seconds())
		o.end(span, err)
	}()
	err = errPanicked
	return next(ctx)
}
