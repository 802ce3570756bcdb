package fxserver

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/tlsconf"
)

// Server is one HTTP server. [Module] provides it under its name as an fx name, in
// the group "fxserver", and, if it is "apiServer", without a name too.
//
// A service that takes a Server starts once that is listening.
type Server struct {
	name string
	log  *slog.Logger
	http httpConfig
	keys func() tlsconf.Options

	front     *gin.Engine
	exchanges sync.Pool
	table     atomic.Pointer[table]
	inFlight  atomic.Int64
	listening atomic.Pointer[listening]

	switching sync.Mutex
	off       map[string]bool
}

func newServer(name string, log *slog.Logger, config httpConfig) *Server {
	// Gin's debug mode would print a banner for each of our engines.
	if os.Getenv(gin.EnvGinMode) == "" && gin.IsDebugging() {
		gin.SetMode(gin.ReleaseMode)
	}
	s := &Server{name: name, log: log, http: config, off: map[string]bool{}}
	s.front = s.newEngine()
	s.front.Handle(firstVisit, "/", dispatch)
	s.exchanges.New = func() any { return newExchange(s) }
	return s
}

func (s *Server) newEngine() *gin.Engine {
	engine := gin.New()
	engine.ContextWithFallback = true
	_ = engine.SetTrustedProxies(s.http.TrustedProxies) // they have been validated
	return engine
}

// Name returns the name of the server's section.
func (s *Server) Name() string { return s.name }

// Log returns the server's logger.
func (s *Server) Log() *slog.Logger { return s.log }

// ServeHTTP routes a request. It works whether or not the server is listening.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := s.exchanges.Get().(*exchange)
	s.inFlight.Add(1)
	defer func() {
		s.inFlight.Add(-1)
		x.reset()
		s.exchanges.Put(x)
	}()
	x.table, x.request, x.probe.Method, x.url.Path = s.table.Load(), r, firstVisit, "/"
	s.front.ServeHTTP(w, &x.probe)
	if x.broken {
		panic(http.ErrAbortHandler) // how net/http is told to cut the connection, silently
	}
}

// Routes returns the route table, in the order in which it is tried. Its inner slices must not be changed.
func (s *Server) Routes() []RouteInfo { return s.table.Load().describe() }

// SetEnabled switches the routes with an id off or on. A route that is off is as
// good as absent, and stays off when the table is reloaded.
func (s *Server) SetEnabled(id string, enabled bool) error {
	s.switching.Lock()
	defer s.switching.Unlock()
	var known []string
	found := false
	for _, r := range s.table.Load().routes.list {
		if r.id != "" && r.id == id {
			r.off.Store(!enabled)
			found = true
		} else if r.id != "" {
			known = append(known, r.id)
		}
	}
	if !found {
		return fmt.Errorf("%s has no route with the id %q%s", s.name, id, suggest.Hint(id, known))
	}
	s.off[id] = !enabled
	return nil
}

// install swaps a table in. Requests under way finish on the one they began with.
func (s *Server) install(c *compiler) {
	for _, warning := range c.warnings {
		s.log.Warn(warning.Error())
	}
	c.table.build(s.newEngine)
	s.switching.Lock()
	defer s.switching.Unlock()
	for _, r := range c.table.routes.list {
		r.off.Store(s.off[r.id])
		s.log.Debug("route", "route", r.String(), "id", r.id, "handler", r.handlerName)
	}
	s.table.Store(c.table)
}
