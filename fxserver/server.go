package fxserver

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"sync"

	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/listen"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Server is one HTTP server. [Module] provides it under its name as an fx name, in
// the group "fxserver", and, if it is "apiServer", without a name too.
//
// A service that takes a Server starts once that is listening.
type Server struct {
	router   *dispatch.Router
	listener listen.Listener
	// idle is set for an admin server without a port.
	idle   bool
	shared dependencies
	warned []string // of the current table

	mu     sync.Mutex
	routes []*table.Entry
	off    map[string]bool // by id
}

func newServer(name string, log *slog.Logger, config listen.Config) (*Server, error) {
	s := &Server{listener: listen.Listener{Name: name, Config: config, Log: log}, off: map[string]bool{}}
	router, err := dispatch.NewRouter(s.routerOptions())
	s.router, s.listener.Handler = router, router
	return s, err
}

func (s *Server) routerOptions() dispatch.Options {
	config := &s.listener.Config
	return dispatch.Options{
		Owner: s, Log: s.Log(), Answer: failureFor, Render: Renderer(RenderProblem).answer,
		BodyTimeout: config.BodyTimeout, Decompress: config.Decompression,
		TrustedProxies: config.TrustedProxies, ProxyHeader: config.ProxyHeader,
	}
}

// Name returns the name of the server's section.
func (s *Server) Name() string { return s.listener.Name }

// Log returns the server's logger.
func (s *Server) Log() *slog.Logger { return s.listener.Log }

// Addr returns the address that the server is bound to, which tells the port when
// the configuration says 0. It is the zero value until the server listens.
func (s *Server) Addr() netip.AddrPort { return s.listener.Addr() }

// URL returns the server's scheme, host and port for a client on this machine, or "" until it listens.
func (s *Server) URL() string { return s.listener.URL() }

// ServeHTTP routes a request. It works whether or not the server is listening.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.router.ServeHTTP(w, r) }

// RouteInfo describes a route in a server's table.
type RouteInfo struct {
	ID string
	// Methods is empty for any method.
	Methods    []string
	Host, Path string
	// Filters names all that run before the handler, in order.
	Filters []string
	Handler string
	// Origin is the file and line that it comes from.
	Origin  string
	Enabled bool
	// Meta holds that of its filters and then its own, where they have any.
	Meta []any
}

// Routes returns the route table, in the order in which it is tried. Its inner slices must not be changed.
func (s *Server) Routes() []RouteInfo {
	s.mu.Lock()
	defer s.mu.Unlock()
	infos := slices.Grow([]RouteInfo(nil), len(s.routes))
	for _, r := range s.routes {
		infos = append(infos, RouteInfo{
			ID: r.ID, Methods: r.MethodNames, Host: r.Host, Path: r.Path, Filters: r.FilterNames,
			Handler: r.HandlerName, Origin: r.Origin, Enabled: !r.Off.Load(), Meta: r.Meta,
		})
	}
	return infos
}

// SetEnabled switches the routes with an id off or on. A route that is off is as
// good as absent, and stays off when the table is reloaded.
func (s *Server) SetEnabled(id string, enabled bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var known []string
	for _, r := range s.routes {
		if r.ID == "" {
			continue
		}
		known = append(known, r.ID)
		if r.ID == id {
			r.Off.Store(!enabled)
		}
	}
	if !slices.Contains(known, id) {
		return fmt.Errorf("%s has no route with the id %q%s", s.Name(), id, spelling.Hint(id, known))
	}
	s.off[id] = !enabled
	return nil
}

func (s *Server) install(compiled *table.Compiled) {
	var warnings []string
	for _, warning := range compiled.Warnings {
		warnings = append(warnings, warning.Error())
		if !slices.Contains(s.warned, warning.Error()) {
			s.Log().Warn(warning.Error())
		}
	}
	s.warned = warnings
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range compiled.Routes {
		r.Off.Store(s.off[r.ID])
		s.Log().Debug("route", "route", r.String(), "id", r.ID, "handler", r.HandlerName)
	}
	s.routes = compiled.Routes
	s.router.Install(compiled.Table)
}
