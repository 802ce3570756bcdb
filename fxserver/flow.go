package fxserver

import (
	"context"
	"errors"
	"log/slog"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/listen"
)

// exchangeOf also serves a context that no server made, so that a handler can be tested alone.
func exchangeOf(c *gin.Context) *dispatch.Exchange {
	if x := dispatch.Of(c); x != nil {
		return x
	}
	s := &Server{listener: listen.Listener{Log: slog.Default()}}
	return dispatch.Detach(c, s.routerOptions())
}

// Next passes the request on, and returns when it has been handled. From a route's
// handler it goes to the next route that matches; from a failure handler, to the
// next such handler; from a filter, down the chain.
//
// What c.Set has stored goes along.
func Next(c *gin.Context) { exchangeOf(c).Next(c) }

// Fail stops the chain and answers with err, through the first failure handler
// that matches or else the [Renderer]. An error of status 500 or above is logged.
// If the response has begun, the connection is cut, so that the client can tell.
//
// Headers that were set for the success, such as those for caching, are dropped.
func Fail(c *gin.Context, err error) { exchangeOf(c).Fail(c, err) }

// Of returns the server that has the request.
func Of(c *gin.Context) *Server { return exchangeOf(c).Owner().(*Server) }

// Cause returns the error that a failure handler is called for, or nil. It wraps what was given to [Fail].
func Cause(c *gin.Context) *Error {
	cause, _ := errors.AsType[*Error](exchangeOf(c).Failure())
	return cause
}

// Reroute stops the chain and routes the request afresh, as if it were for path, which is not percent-encoded,
// and may have a query. It clears a failure. The server-wide filters do not run again, nor do those of a group
// that have let the request through. More than 10 reroutes of one request give a 500.
func Reroute(c *gin.Context, path string) { RerouteAs(c, c.Request.Method, path) }

// RerouteAs is [Reroute] with another method. Turning a safe method into an unsafe one defeats CSRF protection.
func RerouteAs(c *gin.Context, method, path string) { exchangeOf(c).Reroute(c, method, path) }

// Pattern returns the path of the route that has, or last had, the request, as it was
// written, or "" if there is none. Unlike c.FullPath it is exact for every kind of pattern.
func Pattern(c *gin.Context) string {
	if route := exchangeOf(c).Route(); route != nil {
		return route.Pattern.String()
	}
	return ""
}

// ErrStopping is the cause of the end of a [Hold]'s context when the server stops, or the entry that it is for.
var ErrStopping = errors.New("the server is stopping")

// Hold is for what lasts longer than a request should, such as a WebSocket. Its context has the
// request's values but neither its deadline nor its end; it ends when the server begins
// to drain, or when the time is up for an entry that the request uses and that has been redeployed.
// Both then wait for release, which must be called.
func Hold(c *gin.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(c.Request.Context()))
	stop := func() { cancel(ErrStopping) }
	letGo, leave := Of(c).listener.Hold(stop), exchangeOf(c).Hold(stop)
	return ctx, func() {
		cancel(nil)
		leave()
		letGo()
	}
}
