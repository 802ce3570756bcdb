package dispatch

import (
	"errors"
	"net/http"
	"runtime/debug"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// A step is one function in a gin chain. gin calls it with only a context, so each step finds its
// exchange again, and catches up with what the filter before it did to the request and the writer.
//
//	firstChain   server-wide filters, admitStep, the route's filters, handleStep
//	laterChain                                   the route's filters, handleStep
//
// Where there are no filters, admit and handle are called directly.

// runChain runs filters up to the admitStep or handleStep that ends them.
func (x *Exchange) runChain(c *gin.Context) {
	defer x.recover(c)
	if !x.writer.locking.Load() {
		x.writer.locking.Store(true)
		x.dirty = true
	}
	x.unfinishedChains.Add(1)
	before := x.running.Load()
	c.Next()
	if x.running.Load() == before { // else a filter has left work on another goroutine, which may yet answer
		x.failUnanswered(c)
	}
}

// enterStep begins each step of a chain. leaveStep must be deferred.
func enterStep(c *gin.Context) *Exchange {
	x := Of(c)
	x.running.Add(1)
	x.groups.notePassed()
	if c.Request != x.request && x.request != nil && !shareHeader(c.Request, x.request) {
		c.Set(requestKey{}, x.request)
	}
	x.encoding.observe(c.Writer)
	if x.body != nil {
		x.body.Adopt(c.Request)
	}
	return x
}

func (x *Exchange) leaveStep(c *gin.Context) {
	x.noteForm(c)
	x.leave()
}

// step runs one filter. It recovers here, so that the failure goes through the writers of the filters before it.
func (f Filter) step(c *gin.Context) {
	x := enterStep(c)
	defer x.leaveStep(c)
	defer x.recover(c)
	if f.Group != 0 && !x.groups.begin(f, x.matcher.path.Path, c.Request.Method) {
		return
	}
	before := x.running.Load()
	f.Handler(c)
	if x.running.Load() == before && c.IsAborted() { // now, while the filters before it can still write
		x.failUnanswered(c)
	}
}

func admitStep(c *gin.Context) { endChain(c, (*Exchange).admit) }

func handleStep(c *gin.Context) { endChain(c, (*Exchange).handle) }

func endChain(c *gin.Context, next func(*Exchange, *gin.Context)) {
	x := enterStep(c)
	defer x.leaveStep(c)
	defer x.recover(c)
	x.unfinishedChains.Add(-1)
	if x.current.Target != nil { // else c is a copy, whose request is over
		next(x, c)
	}
}

// recover must be deferred directly.
func (x *Exchange) recover(c *gin.Context) {
	if p := recover(); p != nil {
		x.panicked(c, p)
	}
}

func (x *Exchange) panicked(c *gin.Context, p any) {
	if err, ok := p.(error); ok && errors.Is(err, http.ErrAbortHandler) {
		x.breakResponse()
		c.Abort()
		return
	}
	defer x.recover(c) // from a renderer
	x.Fail(c, &service.PanicError{Value: p, Stack: debug.Stack()})
}
