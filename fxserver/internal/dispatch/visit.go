package dispatch

import (
	"context"
	"errors"
	"net/http"
	"runtime/debug"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// serve makes a request's first visit.
func (x *Exchange) serve(w http.ResponseWriter, r *http.Request) {
	x.table, x.writer.ResponseWriter = x.router.table.Load(), w
	r = x.prepareRequest(w, r)
	x.request = r
	x.owner.Store(r)

	x.matcher.start(&x.table.routes, r)
	leased := !x.table.hasGates || x.leaseCandidates(r)
	f, t := x.nextFrame(r)
	if t == nil {
		t = x.table.unmatched
		f = x.takeFrame(r, t, nil)
	}
	if !leased {
		t = x.replaceIfDown(t)
	}
	if x.table.hasGates {
		x.first = firstInvocation{x.table, t}
	}
	c, root := f.c, f.c.Writer
	c.Keys, x.last = x.keys, t
	if r.ProtoMajor == 2 {
		*f.writer = pushWriter{&x.writer}
	}
	if t.firstChain == nil {
		f.setChain(t.laterChain, t.fullPath)
		x.admit(c)
	} else {
		f.setChain(t.firstChain, t.fullPath)
		_ = x.limitBody(r, false) // admit refuses it, where the filters can see that
		x.runChain(c)
	}
	if !x.writer.locking.Load() { // else each step has
		x.noteForm(c)
	}
	x.unsuccessful = root.Status() >= http.StatusBadRequest || !root.Written() && r.Context().Err() != nil
	if !x.broken.Load() {
		root.WriteHeaderNow()
	}
}

// replaceIfDown returns the target for a first visit that has not got all its leases.
func (x *Exchange) replaceIfDown(t *Target) *Target {
	switch {
	case !x.ensureLeases(nil, x.table.FilterGates):
		t = x.table.blocked
	case !x.ensureLeases(nil, t.Gates):
		t = x.table.unavailable
	}
	x.current.Target = t
	return t
}

// nextFrame prepares a visit to the walk's next match. It returns nil if there is none.
func (x *Exchange) nextFrame(r *http.Request) (*frame, *Target) {
	t, grown := x.matcher.advance(r, x.failure, x.params)
	for x.invocations > 0 && t != nil && !x.ensureLeases(t, t.Gates) {
		if x.failure == nil {
			t = x.table.unavailable
			break
		}
		t, grown = x.matcher.advance(r, x.failure, x.params) // a failure handler that is down is passed over
	}
	if t == nil {
		return nil, nil
	}
	own := slices.Clip(grown[len(x.params):])
	x.params = grown
	return x.takeFrame(r, t, own), t
}

func (x *Exchange) takeFrame(r *http.Request, t *Target, params gin.Params) *frame {
	if x.invocations == len(x.frames) {
		x.frames = append(x.frames, newFrame(x.router.engine, &x.writer))
	}
	f := x.frames[x.invocations]
	x.invocations++
	f.c.Request, f.c.Params = r, params
	x.current = invocation{Target: t}
	return f
}

// invokeNext visits the walk's next match, from within the visit that has c. That leaves c's
// chain as it is, for the filters that wait in it. The new context has c's keys, and writes to w.
func (x *Exchange) invokeNext(c *gin.Context, w gin.ResponseWriter, r *http.Request) (found bool) {
	x.running.Add(1)
	defer x.leave()
	outer, groupsRun := x.current, len(x.groups.ran)
	f, t := x.nextFrame(r)
	if t == nil {
		return false
	}
	defer func() {
		x.current = outer
		x.groups.ran = x.groups.ran[:groupsRun] // what they did to the request ends with this visit
		x.noteForm(f.c)
		c.Errors = append(c.Errors, f.c.Errors...)
	}()
	if x.failure == nil {
		x.last = t
	}
	if x.body != nil {
		x.body.Adopt(r)
		x.body.Rewind(r)
	}
	f.c.Writer, f.c.Keys = w, c.Keys
	f.setChain(t.laterChain, t.fullPath)
	x.admit(f.c)
	return true
}

func (x *Exchange) noteForm(c *gin.Context) {
	if x.body != nil {
		x.body.NoteForm(c.Request.MultipartForm)
	}
}

// admit applies the target's limits, and goes on to its filters and its handler.
func (x *Exchange) admit(c *gin.Context) {
	t := x.current.Target
	if x.body != nil || x.dirty || len(t.Produces) > 0 {
		if err := x.checkAdmission(c); err != nil {
			x.Fail(c, err)
			return
		}
	}
	if len(t.Filters) == 0 {
		x.handle(c)
	} else {
		x.runChain(c)
	}
}

func (x *Exchange) checkAdmission(c *gin.Context) error {
	if len(x.current.Produces) > 0 {
		web.SetHeader(c.Writer.Header(), "Vary", "Accept")
	}
	if x.failure != nil { // a failure handler has the limits of the route that failed
		return nil
	}
	if err := x.refusal; err != nil {
		x.refusal = nil
		return err
	}
	return x.limitBody(c.Request, true)
}

// runChain runs filters up to the next step of ours.
func (x *Exchange) runChain(c *gin.Context) {
	defer x.recover(c)
	if !x.writer.locking.Load() {
		x.writer.locking.Store(true)
		x.dirty = true
	}
	x.unfinishedChains.Add(1)
	before := x.running.Load()
	c.Next()
	if x.running.Load() == before {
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

// step recovers within the filters before it, whose writers the failure must still go through.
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
	if x.current.Target != nil { // else it is a copy, whose request is over
		next(x, c)
	}
}

// handle is the end of every visit.
func (x *Exchange) handle(c *gin.Context) {
	defer x.recover(c)
	if x.body != nil {
		if err := x.measureBody(c.Request); err != nil {
			x.Fail(c, err)
			return
		}
	}
	x.current.inHandler = true
	x.current.Handler(c)
	x.current.inHandler = false
	if len(c.Errors) > 0 {
		x.failUnanswered(c)
	}
	if x.writer.locking.Load() && x.failure == nil && !c.Writer.Written() && web.IsOverdue(c.Request.Context()) {
		x.Fail(c, context.DeadlineExceeded)
	}
}

// failUnanswered takes up an error that was only recorded with c.Error.
func (x *Exchange) failUnanswered(c *gin.Context) {
	if len(c.Errors) > 0 && x.failure == nil && x.reroutes == 0 && !c.Writer.Written() && c.Writer.Status() == http.StatusOK {
		x.Fail(c, c.Errors.Last().Err)
	}
}

func refuseUnmatched(c *gin.Context) {
	x := Of(c)
	x.Fail(c, x.matcher.refusal())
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
