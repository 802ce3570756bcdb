package telemetry

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

type observed struct {
	fx.In
	Supervisor *service.Supervisor
	Bus        *fxbus.Bus            `optional:"true"`
	Clients    []*fxclient.Transport `group:"fxclient"`
}

func (o *observer) attach(in observed) error {
	if o.conf.OnReload(o.reloaded); in.Bus != nil {
		in.Bus.Intercept(o.send)
		in.Bus.InterceptHandlers(o.handle)
	}
	return o.registry.Register(states{in.Supervisor, in.Bus, in.Clients})
}

// methodOf keeps a client from making up label values.
func methodOf(r *http.Request) string {
	switch r.Method {
	case "":
		return http.MethodGet
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions, "QUERY":
		return r.Method
	}
	return "OTHER"
}

// request leaves the query out of its span, since that is where tokens end up.
func (o *observer) request(c *gin.Context) {
	began, server, method := time.Now(), label(fxserver.Of(c).Name()), methodOf(c.Request)
	ctx := o.propagator.Extract(c.Request.Context(), propagation.HeaderCarrier(c.Request.Header))
	ctx, span := o.tracer.Start(ctx, method, trace.WithSpanKind(trace.SpanKindServer),
		trace.WithAttributes(attribute.String("http.request.method", method), attribute.String("url.path", label(c.Request.URL.Path))))
	c.Request = c.Request.WithContext(ctx)
	inFlight, status := o.inFlight.WithLabelValues(server), http.StatusInternalServerError // if a filter panics
	inFlight.Inc()
	defer func() {
		inFlight.Dec()
		route := label(fxserver.Pattern(c))
		o.served.WithLabelValues(server, method, route, strconv.Itoa(status)).Observe(time.Since(began).Seconds())
		span.SetName(strings.TrimSpace(method + " " + route))
		span.SetAttributes(attribute.String("http.route", route), attribute.Int("http.response.status_code", status))
		var err error
		if cause := fxserver.Cause(c); status >= http.StatusInternalServerError && cause != nil {
			err = cause
		} else if status >= http.StatusInternalServerError {
			err = errors.New(http.StatusText(status))
		}
		o.end(span, err)
	}()
	c.Next()
	status = c.Writer.Status()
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

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func (o *observer) client(service string, next http.RoundTripper) http.RoundTripper {
	service = label(service)
	return roundTripper(func(req *http.Request) (*http.Response, error) {
		began, method := time.Now(), methodOf(req)
		ctx, span := o.tracer.Start(req.Context(), method+" "+service, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(
			attribute.String("http.request.method", method), attribute.String("server.address", req.URL.Host), attribute.String("url.path", label(req.URL.Path))))
		if req = req.Clone(ctx); req.Header == nil {
			req.Header = http.Header{}
		}
		o.propagator.Inject(ctx, propagation.HeaderCarrier(req.Header))
		res, err := next.RoundTrip(req)
		status, failure := "error", err
		if err == nil {
			span.SetAttributes(attribute.Int("http.response.status_code", res.StatusCode))
			if status = strconv.Itoa(res.StatusCode); res.StatusCode >= http.StatusBadRequest {
				failure = errors.New("status " + status)
			}
		}
		o.called.WithLabelValues(service, method, status).Observe(time.Since(began).Seconds())
		o.end(span, failure)
		return res, err
	})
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
