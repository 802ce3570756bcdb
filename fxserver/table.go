package fxserver

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// table is a compiled route table. Apart from its switches it never changes; a reload makes a new one.
type table struct {
	routes, failures shelf
	filters          []filter // server-wide
	renderer         Renderer
	uploads          string
	// unmatched runs the server-wide filters for a request that no route takes.
	unmatched *target
	infos     []RouteInfo
}

type shelf struct {
	list  []*target
	index route.Index
	hosts bool // some target names a host
}

const unlimited = -1

// target is a route or a failure handler. What every request reads comes first, in few cache lines.
type target struct {
	off       atomic.Bool
	preflight bool
	shortcut  route.Shortcut
	host      string
	methods   []string

	consumes, produces []media.Type
	// gin's chain and FullPath are private, so each target has an engine that holds
	// just its own, and a path that is sure to select them.
	engine  *gin.Engine
	ginPath string
	filters []filter
	handler
	bodyLimit int64

	pattern  *route.Pattern
	statuses []int
	when     func(error) bool

	id, handlerName, origin string
	order                   int
	meta                    any
}

// A target's engine has two chains, under these methods.
const (
	firstVisit = http.MethodGet // with the server-wide filters
	laterVisit = http.MethodPost
)

func (t *table) build(newEngine func() *gin.Engine) {
	methods := map[string][]string{} // equal lists become one, which stays in the cache
	for _, s := range []*shelf{&t.routes, &t.failures} {
		for i, target := range s.list {
			key := strings.Join(target.methods, ",")
			if methods[key] == nil {
				methods[key] = target.methods
			}
			target.methods, target.shortcut = methods[key], target.pattern.Shortcut()
			s.index.Add(i, target.host, target.pattern)
			s.hosts = s.hosts || target.host != ""
			target.engine, target.ginPath = newEngine(), target.pattern.Gin()
			target.engine.Handle(firstVisit, target.ginPath, chain(t.filters, target.filters)...)
			target.engine.Handle(laterVisit, target.ginPath, chain(nil, target.filters)...)
		}
	}
	for _, r := range t.routes.list {
		t.infos = append(t.infos, t.infoOf(r))
	}
	t.unmatched = &target{engine: newEngine(), ginPath: "/", bodyLimit: unlimited, handler: handler{fn: refuse}}
	t.unmatched.engine.NoRoute(chain(t.filters, nil)...)
}

// chain is enter, the server-wide filters, admit, the target's filters and handle.
// A step that has no filters after it calls the next step itself, which is quicker.
func chain(serverWide, own []filter) gin.HandlersChain {
	handlers := gin.HandlersChain{enter}
	add := func(filters []filter, step func(*exchange, *gin.Context)) {
		for _, f := range filters {
			handlers = append(handlers, f.fn)
		}
		if len(filters) > 0 {
			handlers = append(handlers, func(c *gin.Context) { step(exchangeOf(c), c) })
		}
	}
	add(serverWide, (*exchange).admit)
	add(own, (*exchange).handle)
	return handlers
}

func (t *target) allows(method string) bool {
	return len(t.methods) == 0 || slices.Contains(t.methods, method) ||
		method == http.MethodHead && slices.Contains(t.methods, http.MethodGet)
}

func (t *target) answersPreflight(r *http.Request) bool {
	return t.preflight && web.IsPreflight(r) && t.allows(r.Header.Get("Access-Control-Request-Method"))
}

func (t *target) reads(r *http.Request) bool {
	if len(t.consumes) == 0 {
		return true
	}
	contentType := r.Header.Get("Content-Type")
	return contentType == "" && r.ContentLength == 0 ||
		slices.ContainsFunc(t.consumes, func(m media.Type) bool { return m.Admits(contentType) })
}

func (t *target) takes(err *Error) bool {
	return (len(t.statuses) == 0 || slices.Contains(t.statuses, err.Status)) && (t.when == nil || t.when(err))
}

// covers reports whether t is certain to match every request that other matches.
func (t *target) covers(other *target) bool {
	methods := len(t.methods) == 0 ||
		len(other.methods) > 0 && !slices.ContainsFunc(other.methods, func(m string) bool { return !t.allows(m) })
	return methods && (t.host == "" || t.host == other.host) && t.pattern.Covers(other.pattern) &&
		(len(t.consumes) == 0 || slices.Equal(t.consumes, other.consumes)) &&
		(len(t.produces) == 0 || slices.Equal(t.produces, other.produces))
}

func (t *target) String() string {
	return cmp.Or(strings.Join(t.methods, ","), "ANY") + " " + t.host + t.pattern.String()
}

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

func (t *table) infoOf(r *target) RouteInfo {
	info := RouteInfo{ID: r.id, Methods: slices.Clone(r.methods), Host: r.host, Path: r.pattern.String(), Handler: r.handlerName, Origin: r.origin}
	for _, f := range slices.Concat(t.filters, r.filters) {
		info.Filters, info.Meta = append(info.Filters, f.name), append(info.Meta, f.meta)
	}
	info.Meta = slices.DeleteFunc(append(info.Meta, r.meta), func(meta any) bool { return meta == nil })
	return info
}

func (t *table) describe() []RouteInfo {
	infos := slices.Clone(t.infos)
	for i, r := range t.routes.list {
		infos[i].Enabled = !r.off.Load()
	}
	return infos
}
