package dispatch

import (
	"log/slog"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/body"
)

// Options is what a router needs besides its table.
type Options struct {
	// Owner is the *fxserver.Server.
	Owner any
	Log   *slog.Logger
	// Answer finds how an error is to be answered, and Render writes that if no failure handler does.
	Answer func(error) *Failure
	Render func(*gin.Context, error)

	BodyTimeout    time.Duration
	Decompress     bool
	TrustedProxies []string
	ProxyHeader    string
}

// Router is an http.Handler.
type Router struct {
	Options
	engine    *gin.Engine // of the contexts; it has no routes
	table     atomic.Pointer[Table]
	exchanges sync.Pool
	closing   atomic.Bool
}

// NewRouter returns a router with an empty table.
func NewRouter(options Options) (*Router, error) {
	if _, err := ginLayout(); err != nil {
		return nil, err
	}
	if os.Getenv(gin.EnvGinMode) == "" && gin.IsDebugging() { // which would print a banner
		gin.SetMode(gin.ReleaseMode)
	}
	r := &Router{Options: options, engine: gin.New()}
	r.ProxyHeader = http.CanonicalHeaderKey(r.ProxyHeader)
	r.engine.ContextWithFallback = true
	r.engine.RemoteIPHeaders = []string{addressHeader(r.ProxyHeader)}
	r.exchanges.New = func() any { return newExchange(r) }
	r.Install(&Table{BodyLimit: body.DefaultLimit})
	return r, r.engine.SetTrustedProxies(options.TrustedProxies)
}

// Install swaps a table in. A request under way keeps its table, unless entries that it needs have been replaced; see [leases].
func (r *Router) Install(t *Table) {
	t.build()
	r.table.Store(t)
}

// SetClosing says whether each answer is to end its connection.
func (r *Router) SetClosing(closing bool) { r.closing.Store(closing) }

func (r *Router) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	x := r.exchanges.Get().(*Exchange)
	defer x.end()
	x.serve(w, request)
}
