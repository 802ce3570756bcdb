package dispatch

import (
	"context"
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// serve invokes a request's first target, behind the server-wide filters.
func (x *Exchange) serve(w http.ResponseWriter, r *http.Request) {
	x.table = x.router.table.Load()
	x.writer.ResponseWriter = w
	r = x.prepareRequest(w, r)
	x.request = r
	x.owner.Store(r)

	x.matcher.start(&x.table.routes, r)
	leased := true
	if x.table.hasGates {
		leased = x.leaseCandidates(r)
	}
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
	c.Keys = x.keys
	x.last = t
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
	if !x.writer.locking.Load() { // else leaveStep has noted it
		x.noteForm(c)
	}
	x.unsuccessful = isUnsuccessful(root, r)
	if !x.broken.Load() {
		root.WriteHeaderNow()
	}
}

// isUnsuccessful reports whether the answer is an error, or is missing because the client has gone.
func isUnsuccessful(w gin.ResponseWriter, r *http.Request) bool {
	return w.Status() >= http.StatusBadRequest || !w.Written() && r.Context().Err() != nil
}

// replaceIfDown is for a request that has not got all its leases. It returns t, or a target that answers 503 if t needs a missing lease.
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

// nextFrame prepares the invocation of the next match. It returns nil if there is none.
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

// invokeNext invokes the next match, from within the invocation that has c. That leaves c's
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
		x.groups.ran = x.groups.ran[:groupsRun] // what these filters did to the request ends with this invocation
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

// handle calls the handler, which is the end of every invocation.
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
	if len(c.Errors) == 0 || x.failure != nil || x.reroutes > 0 {
		return
	}
	if !c.Writer.Written() && c.Writer.Status() == http.StatusOK {
		x.Fail(c, c.Errors.Last().Err)
	}
}

func refuseUnmatched(c *gin.Context) {
	x := Of(c)
	x.Fail(c, x.matcher.refusal())
}
