package fxserver

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// exchange is the state of one request. Exchanges are pooled, so a request allocates none of this.
type exchange struct {
	server *Server
	table  *table
	// keys becomes the gin context's Keys, and holds the exchange itself.
	keys map[any]any
	// probe is the request that an engine is given to select a chain. Its Body is
	// the exchange, which is how the chain's first handler finds the real request.
	probe   http.Request
	url     url.URL // the probe's
	request *http.Request
	outer   *gin.Context // of the handler that passed the request on
	arena   gin.Params

	walk
	visit
	failure  *Error
	last     *target // the route that has, or last had, the request
	ran      []int   // the group filters that have run
	reroutes int
	// broken is set when the response has begun and cannot be finished.
	broken bool

	body
}

// visit is a request's stay at one target.
type visit struct {
	match
	inHandler, passed bool
}

type exchangeKey struct{}

func newExchange(s *Server) *exchange {
	x := &exchange{server: s}
	x.keys, x.probe.Body, x.probe.URL = map[any]any{exchangeKey{}: x}, x, &x.url
	return x
}

// Read and Close let the exchange ride in a request's Body.
func (*exchange) Read([]byte) (int, error) { return 0, io.EOF }
func (*exchange) Close() error             { return nil }

// exchangeOf also serves a context that no server made, so that a handler can be tested alone.
func exchangeOf(c *gin.Context) *exchange {
	if x, ok := c.Get(exchangeKey{}); ok {
		return x.(*exchange)
	}
	x := newExchange(&Server{log: slog.Default()})
	x.table = &table{renderer: RenderProblem}
	x.server.table.Store(x.table)
	c.Set(exchangeKey{}, x)
	return x
}

func (x *exchange) reset() {
	x.release()
	if len(x.keys) != 1 {
		clear(x.keys)
		x.keys[exchangeKey{}] = x
	}
	clear(x.arena)
	x.table, x.request, x.outer, x.failure, x.last, x.visit = nil, nil, nil, nil, nil, visit{}
	x.arena, x.ran, x.reroutes, x.broken = x.arena[:0], x.ran[:0], 0, false
}

// dispatch is the one handler of the server's own engine, which pools the contexts.
func dispatch(c *gin.Context) {
	x := c.Request.Body.(*exchange)
	x.start(&x.table.routes, x.request)
	m, found := x.advance(x.request, nil, &x.arena)
	if !found {
		m.target = x.table.unmatched
	}
	x.visit, x.last, x.url.Path = visit{match: m}, m.target, m.ginPath
	m.engine.HandleContext(c)
}

// enter is the first handler of every chain.
func enter(c *gin.Context) {
	x := c.Request.Body.(*exchange)
	c.Request, c.Params, c.Keys = x.request, x.params, x.keys
	outer := x.outer
	if outer != nil {
		c.Writer, c.Keys = outer.Writer, outer.Keys
	} else if x.target == x.table.unmatched {
		c.Status(http.StatusOK) // gin has chosen 404, but a filter may yet answer
	}
	defer x.leave(c, outer)
	defer x.recover(c)
	if outer == nil && len(x.table.filters) > 0 {
		c.Next()
	} else {
		x.admit(c)
	}
}

func (x *exchange) leave(c, outer *gin.Context) {
	if form := c.Request.MultipartForm; form != nil {
		x.parsed = form // net/http cleans up only after the request that it made
	}
	if outer != nil {
		outer.Errors = append(outer.Errors, c.Errors...)
	}
}

// admit comes after the server-wide filters, so that they see what it refuses or recovers from.
func (x *exchange) admit(c *gin.Context) {
	defer x.recover(c)
	if len(x.produces) > 0 && !slices.Contains(c.Writer.Header()["Vary"], "Accept") {
		c.Writer.Header().Add("Vary", "Accept")
	}
	if err := x.limitBody(c); err != nil {
		Fail(c, err)
		return
	}
	if len(x.filters) == 0 {
		x.handle(c)
		return
	}
	c.Next()
	x.failUnanswered(c)
}

// handle is the last step of every chain.
func (x *exchange) handle(c *gin.Context) {
	defer x.recover(c)
	if err := x.measureBody(c); err != nil {
		Fail(c, err)
		return
	}
	x.inHandler = true
	x.fn(c)
	x.inHandler = false
	x.failUnanswered(c)
}

// failUnanswered takes up an error that was only recorded with c.Error.
func (x *exchange) failUnanswered(c *gin.Context) {
	if len(c.Errors) > 0 && x.failure == nil && x.reroutes == 0 && !c.Writer.Written() && c.Writer.Status() == http.StatusOK {
		Fail(c, c.Errors.Last().Err)
	}
}

func refuse(c *gin.Context) { Fail(c, exchangeOf(c).refusal()) }

// once keeps a group's filter from running again when a request is passed on inside the group.
func once(id int, fn gin.HandlerFunc) gin.HandlerFunc {
	return func(c *gin.Context) {
		if x := exchangeOf(c); !slices.Contains(x.ran, id) {
			x.ran = append(x.ran, id)
			fn(c)
		}
	}
}

// proceed runs the walk's next match, on a gin context of its own that shares c's
// writer and keys. That leaves c's chain as it is, for the filters that wait in it.
func (x *exchange) proceed(c *gin.Context, r *http.Request) (found bool) {
	m, found := x.advance(r, x.failure, &x.arena)
	if !found {
		return false
	}
	defer func(outer visit) { x.visit = outer }(x.visit)
	if x.visit, x.outer, x.request = (visit{match: m}), c, r; x.failure == nil {
		x.last = m.target
	}
	x.probe.Method, x.url.Path = laterVisit, m.ginPath
	x.rewindBody(r)
	m.engine.ServeHTTP(nowhere{}, &x.probe)
	return true
}

// nowhere takes the header that gin writes when a chain ends. Only the outermost chain may do that for real.
type nowhere struct{}

func (nowhere) Header() http.Header         { return http.Header{} }
func (nowhere) Write(p []byte) (int, error) { return len(p), nil }
func (nowhere) WriteHeader(int)             {}

// recover must be deferred directly.
func (x *exchange) recover(c *gin.Context) {
	p := recover()
	if p == nil {
		return
	}
	if err, ok := p.(error); ok && errors.Is(err, http.ErrAbortHandler) {
		x.broken = true
		c.Abort()
		return
	}
	Fail(c, &service.PanicError{Value: p, Stack: debug.Stack()})
}
