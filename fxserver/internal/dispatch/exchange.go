package dispatch

import (
	"net/http"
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
	// params holds the path parameters of all invocations, since the earlier ones are still in use.
	params gin.Params

	matcher matcher
	current invocation
	last    *Target // the route that has, or last had, the request
	body    *body.Body
	slowPath

	leases leases
	// first is zero, and longLived is never set, unless the table has gates. longLived marks a socket or a stream.
	first     firstInvocation
	longLived atomic.Bool

	// owner is the request, or nil between two requests. claim puts another value there.
	owner   atomic.Pointer[http.Request]
	request *http.Request
	// running counts the steps and later invocations under way, and unfinishedChains the
	// chains of filters that have begun and not reached their last step. See pool.go.
	running, unfinishedChains atomic.Int32
	// broken is set when the response has begun and cannot be finished.
	broken atomic.Bool
	// unsuccessful keeps the exchange out of the pool; see pool.go.
	unsuccessful bool
}

// slowPath is the state that a request which goes straight to a handler and succeeds has no use for.
type slowPath struct {
	dirty    bool  // reset has to clear this struct
	refusal  error // found by prepareRequest, and raised by admit
	limitCap int64 // the least limit that a route on the way has set for itself; 0 for none
	failure  *Failure
	reroutes int
	groups   groups
	encoding encoding
}

// invocation is the run of one target for a request.
type invocation struct {
	*Target
	inHandler bool
	passed    bool // the handler has called Next
}

// firstInvocation is where a request began. A reroute may take it to a later table.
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
	// c comes from gin's Copy. What it does to the request must not race with the original.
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

// Owner returns [Options.Owner].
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
