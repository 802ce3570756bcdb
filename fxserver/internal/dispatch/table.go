package dispatch

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/leaf/lease"
)

// MaxFilters is what fits into a gin chain of 62 beside our own steps.
const MaxFilters = 59

// Table is what a router serves. Apart from [Target.Off] it never changes once it is installed.
type Table struct {
	Routes, Failures []*Target
	Filters          []Filter // server-wide
	// Render, if it is set, takes the place of the router's.
	Render    func(*gin.Context, error)
	BodyLimit int64
	Uploads   string
	// FilterGates are those of the redeployable entries among the server-wide filters.
	FilterGates []*lease.Gate

	// hasGates is set if any target has a gate. commonGates holds the gates that every request may need.
	hasGates    bool
	commonGates []*lease.Gate
	// unavailable is invoked in place of a route whose entries are down, and blocked if a server-wide filter is.
	unavailable, blocked *Target
	routes, failures     targetList
	// unmatched is invoked for a request that no route takes.
	unmatched *Target
}

// targetList is a list of targets with its index.
type targetList struct {
	list  []*Target
	index route.Index
	hosts bool // some target names a host
}

// Target is a route or a failure handler. What every request reads comes first, in few cache lines.
type Target struct {
	// Off is set while the target is switched off, and matches nothing.
	Off atomic.Bool
	// plain is set if only the path and the method decide whether it fits.
	plain   bool
	methods methodSet
	// Passes is set if the handler is known always to pass a request on, and Final if it never does.
	Passes, Final bool
	// Preflight is set if one of its filters answers CORS preflight requests.
	Preflight bool
	shortcut  route.Shortcut
	Handler   gin.HandlerFunc
	fullPath  string
	Filters   []Filter
	Produces  []media.Type
	// Gates are those of the redeployable entries among its handler and its filters.
	Gates []*lease.Gate

	// firstChain is the chain of a request's first invocation, and laterChain that of any other; see steps.go.
	firstChain, laterChain gin.HandlersChain

	Pattern  *route.Pattern
	Host     string
	Methods  []string // empty for any
	Consumes []media.Type

	BodyLimit int64
	// OwnLimit is set if the route has not inherited its BodyLimit.
	OwnLimit bool

	// Statuses and When are a failure handler's.
	Statuses []int
	When     func(error) bool
}

// Filter is middleware in a chain.
type Filter struct {
	Handler gin.HandlerFunc
	// Group tells apart the filters of groups, which run once for a request. It is 0 for the others.
	Group int
	// Segments is the length of that group's path if it has parameters. With other values in them, it is another group.
	Segments int
}

func (t *Table) build() {
	t.routes.fill(t.Routes)
	t.failures.fill(t.Failures)
	t.unmatched = &Target{Handler: refuseUnmatched, Final: true, BodyLimit: t.BodyLimit}
	t.unavailable = &Target{Handler: unavailable, Final: true, BodyLimit: t.BodyLimit}
	t.blocked = &Target{Handler: unavailable, Final: true, BodyLimit: t.BodyLimit, laterChain: gin.HandlersChain{noStep}}
	t.commonGates = slices.Clone(t.FilterGates)
	for _, target := range t.Failures {
		t.commonGates = append(t.commonGates, target.Gates...)
	}
	t.hasGates = len(t.commonGates) > 0 || slices.ContainsFunc(t.Routes, func(target *Target) bool { return len(target.Gates) > 0 })
	for _, target := range slices.Concat(t.Routes, t.Failures, []*Target{t.unmatched, t.unavailable}) {
		var own gin.HandlersChain
		target.laterChain = gin.HandlersChain{noStep}
		if len(target.Filters) > 0 {
			own = append(steps(target.Filters), handleStep)
			target.laterChain = own
		}
		if len(t.Filters) > 0 {
			target.firstChain = slices.Concat(steps(t.Filters), gin.HandlersChain{admitStep}, own)
		}
	}
}

// noStep is the chain of a handler that is called directly, so that c.Handler is not nil.
func noStep(*gin.Context) {}

func (l *targetList) fill(targets []*Target) {
	l.list = targets
	for i, t := range targets {
		t.shortcut = t.Pattern.Shortcut()
		t.fullPath = t.Pattern.Gin()
		t.methods = newMethodSet(t.Methods)
		t.plain = t.Host == "" && len(t.Consumes)+len(t.Produces) == 0
		l.index.Add(i, t.Host, t.Pattern)
		l.hosts = l.hosts || t.Host != ""
	}
}

func steps(filters []Filter) gin.HandlersChain {
	chain := make(gin.HandlersChain, len(filters))
	for i, f := range filters {
		chain[i] = f.step
	}
	return chain
}

// methodSet has a bit for each of the usual methods, which spares a request the comparing of strings.
type methodSet uint8

func methodBit(method string) methodSet {
	switch method {
	case http.MethodGet:
		return 1 << 0
	case http.MethodHead:
		return 1 << 1
	case http.MethodPost:
		return 1 << 2
	case http.MethodPut:
		return 1 << 3
	case http.MethodPatch:
		return 1 << 4
	case http.MethodDelete:
		return 1 << 5
	}
	return 0
}

// has is false for any method that has no bit.
func (s methodSet) has(method string) bool { return s&methodBit(method) != 0 }

func newMethodSet(methods []string) (set methodSet) {
	if len(methods) == 0 {
		return ^set
	}
	for _, method := range methods {
		set |= methodBit(method)
	}
	return set
}

// Allows reports whether the target takes a method. GET stands for HEAD too.
func (t *Target) Allows(method string) bool {
	return len(t.Methods) == 0 || slices.Contains(t.Methods, method) ||
		method == http.MethodHead && slices.Contains(t.Methods, http.MethodGet)
}

// endsMatching reports whether a candidate is certain to take a request, and never to pass it on.
func (t *Target) endsMatching(method string) bool {
	return t.Final && t.plain && t.shortcut.Valid && t.methods.has(method) && !t.Off.Load()
}

func (t *Target) answersPreflight(r *http.Request) bool {
	return t.Preflight && web.IsPreflight(r) && t.Allows(r.Header.Get("Access-Control-Request-Method"))
}

func (t *Target) consumesBody(r *http.Request) bool {
	if len(t.Consumes) == 0 {
		return true
	}
	contentType := r.Header.Get("Content-Type")
	return contentType == "" && r.ContentLength == 0 ||
		slices.ContainsFunc(t.Consumes, func(m media.Type) bool { return m.Admits(contentType) })
}

func (t *Target) handlesFailure(f *Failure) bool {
	return (len(t.Statuses) == 0 || slices.Contains(t.Statuses, f.Status)) && (t.When == nil || t.When(f.Err))
}

func (t *Target) String() string {
	methods := "ANY"
	if len(t.Methods) > 0 {
		methods = strings.Join(t.Methods, ",")
	}
	return methods + " " + t.Host + t.Pattern.String()
}
