package fxserver

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/errtree"
)

const maxReroutes = 10

// Next passes the request on, and returns when it has been handled. From a route's
// handler it goes to the next route that matches; from a failure handler, to the
// next such handler; from a filter, down the chain.
//
// What c.Set has stored goes along.
func Next(c *gin.Context) {
	x := exchangeOf(c)
	switch {
	case !x.inHandler:
		c.Next()
		return
	case x.passed || c.IsAborted():
		return
	}
	switch x.passed = true; {
	case x.proceed(c, c.Request), c.Writer.Written():
	case x.failure != nil:
		render(c, x.failure, x.table.renderer)
	default:
		Fail(c, x.refusal())
	}
}

// Fail stops the chain and answers with err, through the first failure handler
// that matches or else the [Renderer]. An error of status 500 or above is logged.
// If the response has begun, the connection is cut, so that the client can tell.
func Fail(c *gin.Context, err error) {
	x, answer := exchangeOf(c), answerFor(err)
	if answer.Status == http.StatusInternalServerError && errors.Is(err, context.DeadlineExceeded) && c.Request.Context().Err() != nil {
		answer = &Error{Status: http.StatusServiceUnavailable, Detail: web.TooSlow, Cause: err}
	}
	c.Abort()
	x.log(c, answer)
	if c.Writer.Written() {
		x.broken = true
		return
	}
	header := c.Writer.Header()
	for _, name := range []string{"Content-Type", "Content-Length", "Content-Disposition", "Etag", "Last-Modified"} {
		header.Del(name) // they describe what was not sent
	}
	for name, values := range answer.Header {
		header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
	}
	c.Status(answer.Status)
	// An error in a failure handler goes on to the later ones, so it cannot loop.
	again := x.failure != nil
	if x.failure = answer; !again {
		x.start(&x.table.failures, c.Request)
	}
	if x.reroutes <= maxReroutes && x.proceed(c, c.Request) {
		return
	}
	renderer := x.table.renderer
	if _, panicked := errors.AsType[*service.PanicError](err); panicked && again {
		renderer = RenderProblem // it may have been the renderer that panicked
	}
	render(c, answer, renderer)
}

func (x *exchange) log(c *gin.Context, err *Error) {
	ctx := c.Request.Context()
	if err.Status < http.StatusInternalServerError || ctx.Err() != nil && errtree.Only(err, context.Canceled) {
		return
	}
	attrs := []any{"method", c.Request.Method, "path", c.Request.URL.Path, "error", err}
	if p, ok := errors.AsType[*service.PanicError](err); ok {
		attrs = append(attrs, "stack", string(p.Stack))
	}
	x.server.log.ErrorContext(ctx, "request failed", attrs...)
}

// Of returns the server that has the request.
func Of(c *gin.Context) *Server { return exchangeOf(c).server }

// Cause returns the error that a failure handler is called for, or nil. It wraps what was given to [Fail].
func Cause(c *gin.Context) *Error { return exchangeOf(c).failure }

// Reroute stops the chain and routes the request afresh, as if it were for path,
// which is not percent-encoded, and may have a query. It clears a failure. The server-wide filters do not run
// again. More than 10 reroutes of one request give a 500.
func Reroute(c *gin.Context, path string) { RerouteAs(c, c.Request.Method, path) }

// RerouteAs is [Reroute] with another method. Turning a safe method into an unsafe one defeats CSRF protection.
func RerouteAs(c *gin.Context, method, path string) {
	x := exchangeOf(c)
	if x.reroutes++; x.reroutes > maxReroutes {
		Fail(c, fmt.Errorf("rerouted more than %d times, last to %s", maxReroutes, path))
		return
	}
	c.Abort()
	r := c.Request.WithContext(c.Request.Context())
	r.Method, r.URL = method, &url.URL{RawQuery: r.URL.RawQuery}
	var query string
	if r.URL.Path, query, _ = strings.Cut(path, "?"); query != "" {
		r.URL.RawQuery, r.Form = query, nil
	}
	if x.failure != nil {
		for name := range x.failure.Header {
			c.Writer.Header().Del(name)
		}
	}
	x.failure, x.ran = nil, x.ran[:0]
	if x.start(&x.table.routes, r); !c.Writer.Written() {
		c.Status(http.StatusOK)
	}
	if !x.proceed(c, r) {
		Fail(c, x.refusal())
	}
}

// Pattern returns the path of the route that has, or last had, the request, as it was
// written, or "" if there is none. Unlike c.FullPath it is exact for every kind of pattern.
func Pattern(c *gin.Context) string {
	if x := exchangeOf(c); x.last != nil && x.last.pattern != nil {
		return x.last.pattern.String()
	}
	return ""
}
