package dispatch

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
)

const maxReroutes = 10

// Failure is how an error is to be answered.
type Failure struct {
	Status int
	Header http.Header
	// Err is the *fxserver.Error.
	Err error
}

// Failure returns the error that is being answered, or nil.
func (x *Exchange) Failure() error {
	if x.failure == nil {
		return nil
	}
	return x.failure.Err
}

// Next is fxserver.Next.
func (x *Exchange) Next(c *gin.Context) {
	if !x.current.inHandler {
		c.Next()
		return
	}
	if x.current.passed || c.IsAborted() {
		return
	}
	x.current.passed = true
	x.matcher.notePassed(x.current.Target)
	found := x.invokeNext(c, c.Writer, c.Request)
	switch {
	case found, c.Writer.Written():
	case x.failure != nil:
		x.render(c, c.Writer, false)
	default:
		x.Fail(c, x.matcher.refusal())
	}
}

// Fail is fxserver.Fail.
func (x *Exchange) Fail(c *gin.Context, err error) {
	failure := x.router.Answer(err)
	if failure.Status == http.StatusInternalServerError && isRequestTimeout(c, err) {
		failure = x.router.Answer(&web.Refusal{Status: http.StatusServiceUnavailable, Detail: web.TooSlow, Cause: err})
	}
	x.abort(c)
	x.log(c, failure)
	if c.Writer.Written() {
		x.breakResponse()
		return
	}
	x.dropSuccessHeaders(c.Writer)
	if x.body != nil {
		x.body.EndStreaming(x.table.BodyLimit)
	}
	for name, values := range failure.Header {
		web.SetHeader(c.Writer.Header(), name, values...)
	}
	// An error in a failure handler goes on to the later ones, so it cannot loop.
	alreadyFailing := x.failure != nil
	x.failure = failure
	if !alreadyFailing {
		x.matcher.start(&x.table.failures, c.Request)
	}
	w := web.NewPending(c.Writer, failure.Status)
	handled := false
	if x.reroutes <= maxReroutes {
		handled = x.invokeNext(c, w, c.Request)
	}
	if !handled {
		_, panicked := errors.AsType[*service.PanicError](err)
		x.render(c, w, panicked && alreadyFailing) // it may have been the renderer that panicked
	}
	w.Commit()
}

// isRequestTimeout tells the request's own deadline from that of something which the handler has called.
func isRequestTimeout(c *gin.Context, err error) bool {
	return errors.Is(err, context.DeadlineExceeded) && c.Request.Context().Err() != nil
}

func (x *Exchange) abort(c *gin.Context) {
	c.Abort()
	x.dirty = true
	x.groups.current = groupRun{}
}

func (x *Exchange) breakResponse() {
	x.dirty = true
	x.broken.Store(true)
}

func (x *Exchange) render(c *gin.Context, w gin.ResponseWriter, useDefault bool) {
	defer func(own gin.ResponseWriter) { c.Writer = own }(c.Writer)
	c.Writer = w
	if x.table.Render == nil || useDefault {
		x.router.Render(c, x.failure.Err)
	} else {
		x.table.Render(c, x.failure.Err)
	}
}

func (x *Exchange) log(c *gin.Context, f *Failure) {
	ctx := c.Request.Context()
	if f.Status < http.StatusInternalServerError || ctx.Err() != nil && errtree.Only(f.Err, context.Canceled) {
		return
	}
	attrs := []any{"method", c.Request.Method, "path", c.Request.URL.Path, "error", f.Err}
	if p, ok := errors.AsType[*service.PanicError](f.Err); ok {
		attrs = append(attrs, "stack", string(p.Stack))
	}
	x.router.Log.ErrorContext(ctx, "request failed", attrs...)
}

// Reroute is fxserver.RerouteAs.
func (x *Exchange) Reroute(c *gin.Context, method, path string) {
	x.abort(c)
	x.reroutes++
	if x.reroutes > maxReroutes {
		x.Fail(c, fmt.Errorf("rerouted more than %d times, last to %s", maxReroutes, path))
		return
	}
	r := c.Request.WithContext(c.Request.Context())
	path, query, _ := strings.Cut(path, "?")
	r.Method, r.URL = method, &url.URL{Path: path, RawQuery: r.URL.RawQuery}
	if query != "" {
		r.URL.RawQuery, r.Form = web.RepairQuery(query), nil
	}
	if x.failure != nil {
		for name, values := range x.failure.Header {
			web.UnsetHeader(c.Writer.Header(), name, values...)
		}
		if status := x.failure.Status; status == http.StatusRequestEntityTooLarge || status == http.StatusRequestTimeout {
			r.Body, r.ContentLength = http.NoBody, 0 // or the page for the error would be refused too
		}
		x.failure = nil
	}
	x.matcher.start(&x.table.routes, r)
	x.leaveRetiredTable(r)
	w := web.NewPending(c.Writer, http.StatusOK)
	found := x.invokeNext(c, w, r)
	if found {
		w.Commit()
	} else {
		x.Fail(c, x.matcher.refusal())
	}
}
