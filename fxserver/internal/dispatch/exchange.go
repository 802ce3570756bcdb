package dispatch

import (
	"net/http"
	"reflect"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/body"
)

// Exchange is the state of one request. Exchanges are pooled, so a request without a body allocates none of this.
type Exchange struct {
	router *Router
	table  *Table
	writer baseWriter
	// keys becomes the gin context's Keys. It holds the exchange, for the sake of c.Copy.
	keys        map[any]any
	frames      []*frame
	invocations int // so far, each with a frame
	// params holds those of all visits, since the earlier ones are still in use.
	params gin.Params

	matcher matcher
	current invocation
	last    *Target // the route that has, or last had, the request
	body    *body.Body
	slowPath

	leases leases
	// first is zero unless the table has leases. lasting is set for a socket or a stream then.
	first     firstInvocation
	longLived atomic.Bool

	// owner is the request, or nil between two. A copy of the context that is in use puts a copy of it there.
	owner   atomic.Pointer[http.Request]
	request *http.Request
	// running counts the filters and handlers that middleware may have left behind on another goroutine,
	// and unreached the chains whose handler has not been called, which may be about to run on one.
	running, unfinishedChains atomic.Int32
	// broken is set when the response has begun and cannot be finished.
	broken atomic.Bool
	// unsuccessful is set if the answer is an error, or if there is none because the client has gone.
	unsuccessful bool
}

// slowPath is the state that a request which goes straight to a handler and succeeds has no use for.
type slowPath struct {
	dirty    bool
	refusal  error // of the door, which admit raises
	limitCap int64 // the least limit that a route on the way has set for itself; 0 for none
	failure  *Failure
	reroutes int
	groups   groups
	encoding encoding
}

// visit is a request's stay at one target.
type invocation struct {
	*Target
	inHandler, passed bool
}

type firstInvocation struct {
	table  *Table
	target *Target
}

type (
	exchangeKey struct{}
	// requestKey holds the request as it came, once a filter has put a clone in its place.
	requestKey struct{}
)

func newExchange(r *Router) *Exchange {
	x := &Exchange{router: r}
	x.writer.x = x
	x.keys = map[any]any{exchangeKey{}: x}
	return x
}

// Of returns the exchange of a context, or nil if no router has made it.
func Of(c *gin.Context) *Exchange {
	switch w := bottomWriter(c).(type) {
	case *baseWriter:
		return w.x
	case pushWriter:
		return w.x
	}
	found, _ := c.Get(exchangeKey{})
	x, _ := found.(*Exchange)
	if x == nil || x.isDetached() {
		return x
	}
	// It is a copy. What it does to the request must not race with the original.
	origin := c.Request
	if origin != nil {
		c.Request = new(*origin)
	}
	if noted, found := c.Get(requestKey{}); found {
		origin = noted.(*http.Request)
	}
	if x.claim(origin) {
		return x
	}
	return Detach(c, x.router.Options) // its request is over
}

// Detach gives a context an exchange of its own, with no routes, so that a handler can be tested alone.
func Detach(c *gin.Context, options Options) *Exchange {
	x := &Exchange{router: &Router{Options: options}, table: &Table{BodyLimit: body.DefaultLimit}}
	c.Set(exchangeKey{}, x)
	return x
}

func (x *Exchange) isDetached() bool { return x.router.engine == nil }

// claim keeps the exchange from being used again, if r is still its request. Copies of a request share its header.
func (x *Exchange) claim(r *http.Request) bool {
	for {
		owner := x.owner.Load()
		if owner == nil || r == nil || !shareHeader(owner, r) {
			return false
		}
		if x.owner.CompareAndSwap(owner, &http.Request{Header: r.Header}) {
			return true
		}
	}
}

func shareHeader(a, b *http.Request) bool {
	return reflect.ValueOf(a.Header).UnsafePointer() == reflect.ValueOf(b.Header).UnsafePointer()
}

// Owner returns that of the router's options.
func (x *Exchange) Owner() any { return x.router.Owner }

// Route returns the route that has, or last had, the request, or nil.
func (x *Exchange) Route() *Target {
	if x.last == nil || x.last.Pattern == nil {
		return nil
	}
	return x.last
}

// Negotiated returns the type among the current target's that the client likes best, or "".
func (x *Exchange) Negotiated(r *http.Request) string {
	if x.current.Target == nil || len(x.current.Produces) == 0 {
		return ""
	}
	return negotiate(x.current.Target, r).Name()
}

// Body returns the request's body, and the folder for its uploads.
func (x *Exchange) Body() (_ *body.Body, uploads string) {
	if x.body == nil {
		x.body = body.None()
	}
	return x.body, x.table.Uploads
}

// end is deferred by ServeHTTP.
func (x *Exchange) end() {
	broken := x.broken.Load()
	reusable := x.reusable()
	x.writer.close(reusable)
	if reusable {
		x.reset()
		x.router.exchanges.Put(x)
	}
	if broken {
		panic(http.ErrAbortHandler) // how net/http is told to cut the connection, silently
	}
}

// reusable ends the request's own use of the exchange, and reports whether that was the only one. If it may
// not have been, the exchange is left to the others and to the collector.
//
// Middleware such as a timeout may run the rest of its chain on another goroutine, and return before that has ended,
// or even begun; the counters tell. A handler may have handed a copy of its context on, which claims the exchange. Of a
// goroutine that a handler has left with its own context, nothing tells but that it has given up, so no such exchange is used again.
func (x *Exchange) reusable() bool {
	if x.running.Load() > 0 {
		x.leave()
		return false
	}
	x.release()
	return !x.unsuccessful && !x.longLived.Load() && x.unfinishedChains.Load() == 0 && x.owner.CompareAndSwap(x.request, nil)
}

// leave has the last one that leaves remove the uploads and give the leases back. The request itself is not in the count.
func (x *Exchange) leave() {
	if x.running.Add(-1) == -1 {
		x.release()
	}
}

func (x *Exchange) release() {
	if x.first.target != nil {
		x.releaseLeases()
	}
	if x.body != nil {
		x.body.Release()
	}
}

func (x *Exchange) reset() {
	for _, f := range x.frames[:x.invocations] {
		f.reset()
	}
	if len(x.keys) != 1 {
		clear(x.keys)
		x.keys[exchangeKey{}] = x
	}
	if x.dirty {
		x.slowPath = slowPath{groups: groups{ran: x.groups.ran[:0]}}
		x.broken.Store(false)
	}
	if x.first.target != nil {
		clear(x.leases.used)
		x.first, x.leases.used, x.leases.released = firstInvocation{}, x.leases.used[:0], false
	}
	x.writer.reset()
	x.invocations, x.params = 0, x.params[:0]
	x.request, x.body = nil, nil
}
