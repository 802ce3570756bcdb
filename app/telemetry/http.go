package telemetry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/gin-gonic/gin"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// The attributes here follow OpenTelemetry's conventions for HTTP spans. They leave out the query, since that is where tokens end up.

const (
	otherMethod = "OTHER"
	// statusClientLeft is nginx's status for a request whose client has hung up.
	statusClientLeft = 499
)

// methodOf keeps a client from making up label values.
func methodOf(r *http.Request) string {
	switch r.Method {
	case "":
		return http.MethodGet
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete,
		http.MethodOptions, http.MethodConnect, http.MethodTrace, "QUERY":
		return r.Method
	}
	return otherMethod
}

func spanName(method, target string) string {
	if method == otherMethod {
		method = "HTTP"
	}
	return strings.TrimSpace(method + " " + target)
}

// text bounds what a client has sent.
func text(key, value string) attribute.KeyValue {
	const longest = 2048
	return attribute.String(key, label(value[:min(len(value), longest)]))
}

// requestAttributes returns those that both sides have. server has the scheme and the host.
func requestAttributes(r *http.Request, server *url.URL) []attribute.KeyValue {
	all := []attribute.KeyValue{attribute.String("http.request.method", methodOf(r))}
	if methodOf(r) == otherMethod {
		all = []attribute.KeyValue{attribute.String("http.request.method", "_OTHER"), text("http.request.method_original", r.Method)}
	}
	all = append(all, text("url.path", r.URL.EscapedPath()), attribute.String("url.scheme", server.Scheme))
	usual := "80"
	if server.Scheme == "https" {
		usual = "443"
	}
	if port, err := strconv.Atoi(cmp.Or(server.Port(), usual)); err == nil && server.Host != "" {
		all = append(all, text("server.address", server.Hostname()), attribute.Int("server.port", port))
	}
	return all
}

func protocolVersion(major, minor int) attribute.KeyValue {
	version := strconv.Itoa(major)
	if major < 2 {
		version += "." + strconv.Itoa(minor)
	}
	return attribute.String("network.protocol.version", version)
}

func (o *observer) request(c *gin.Context) {
	began := time.Now()
	server := label(fxserver.Of(c).Name())
	method := methodOf(c.Request)
	connection := c.Request.Context()
	own := &url.URL{Scheme: "http", Host: c.Request.Host}
	if c.Request.TLS != nil {
		own.Scheme = "https"
	}
	ctx := o.propagator.Extract(connection, propagation.HeaderCarrier(c.Request.Header))
	ctx, span := o.tracer.Start(ctx, spanName(method, ""), trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(requestAttributes(c.Request, own)...))
	if span.IsRecording() {
		span.SetAttributes(peerAttributes(c)...)
	}
	c.Request = c.Request.WithContext(ctx)
	inFlight, status := o.inFlight.WithLabelValues(server), http.StatusInternalServerError // if a filter panics
	inFlight.Inc()
	defer func() {
		inFlight.Dec()
		var err error
		status, err = verdict(connection, status, fxserver.Cause(c))
		route := label(fxserver.Pattern(c))
		o.served.WithLabelValues(server, method, route, strconv.Itoa(status)).Observe(time.Since(began).Seconds())
		span.SetName(spanName(method, route))
		span.SetAttributes(attribute.Int("http.response.status_code", status))
		if route != "" {
			span.SetAttributes(attribute.String("http.route", route))
		}
		if err != nil {
			span.SetAttributes(attribute.String("error.type", strconv.Itoa(status)))
		}
		o.end(span, err)
	}()
	c.Next()
	status = c.Writer.Status()
}

func peerAttributes(c *gin.Context) []attribute.KeyValue {
	all := []attribute.KeyValue{protocolVersion(c.Request.ProtoMajor, c.Request.ProtoMinor), text("client.address", c.ClientIP())}
	if host, _, err := net.SplitHostPort(c.Request.RemoteAddr); err == nil {
		all = append(all, attribute.String("network.peer.address", host))
	}
	if agent := c.Request.UserAgent(); agent != "" {
		all = append(all, text("user_agent.original", agent))
	}
	return all
}

// verdict returns the status to count, and an error if it is the server's failure. Like the log, it does not
// take a request for failed if its client has hung up and nothing but that went wrong.
func verdict(connection context.Context, status int, cause *fxserver.Error) (int, error) {
	switch {
	case status < http.StatusInternalServerError:
		return status, nil
	case errors.Is(connection.Err(), context.Canceled) && (cause == nil || errtree.Only(cause, context.Canceled, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE)):
		return statusClientLeft, nil
	case cause != nil:
		return status, cause
	}
	return status, errors.New(http.StatusText(status))
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func (o *observer) client(service string, next http.RoundTripper) http.RoundTripper {
	service = label(service)
	return roundTripper(func(req *http.Request) (*http.Response, error) {
		began, method := time.Now(), methodOf(req)
		attributes := append(requestAttributes(req, req.URL), text("url.full", req.URL.Scheme+"://"+req.URL.Host+req.URL.EscapedPath()))
		if earlier, resent := req.Context().Value(wiring.ResendCount{}).(int); resent {
			attributes = append(attributes, attribute.Int("http.request.resend_count", earlier))
		}
		ctx, span := o.tracer.Start(req.Context(), spanName(method, service), trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attributes...))
		req = req.Clone(ctx)
		if req.Header == nil {
			req.Header = http.Header{}
		}
		o.propagator.Inject(ctx, propagation.HeaderCarrier(req.Header))
		res, err := next.RoundTrip(req)
		status := "error"
		failure := err
		kind := errorType(err)
		if err == nil {
			status = strconv.Itoa(res.StatusCode)
			span.SetAttributes(attribute.Int("http.response.status_code", res.StatusCode), protocolVersion(res.ProtoMajor, res.ProtoMinor))
		}
		if err == nil && res.StatusCode >= http.StatusBadRequest {
			failure, kind = errors.New("status "+status), status
		}
		if failure != nil {
			span.SetAttributes(attribute.String("error.type", kind))
		}
		o.called.WithLabelValues(service, method, status).Observe(time.Since(began).Seconds())
		o.end(span, failure)
		return res, err
	})
}

func errorType(err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	case errors.Is(err, context.Canceled):
		return "canceled"
	}
	return fmt.Sprintf("%T", err)
}
