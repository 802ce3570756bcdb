package fxserver

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/wiring"
)

const (
	defaultBodyLimit = 10 << 20
	// maxFilters is what fits into a gin chain of 62 beside our own three handlers.
	maxFilters = 59
)

// compiler checks parts and turns them into a table.
type compiler struct {
	*reader
	components *components
	table      *table
	warnings   []error
	groups     int
}

// scope is what a part inherits from the groups around it.
type scope struct {
	path, host string
	order      int
	bodyLimit  fxconf.ByteSize
	filters    []filter
	depth      int    // in groups
	where      string // of the call to Provide, for a part from code
}

type filter struct {
	name, origin string
	fn           gin.HandlerFunc
	gives, needs []string
	preflight    bool
	meta         any
}

// contribution is what one constructor gave to [Provide].
type contribution struct {
	sequence int
	where    string
	parts    []Part
}

// compile builds the table that a version of the configuration and the code describe.
func compile(from fxconf.Value, server string, admin *wiring.Admin, code []contribution, comps *components) (*compiler, error) {
	r, before, after := readParts(from, server, admin)
	comps.root, _ = from.Section("") // the root has no defaults that could be broken
	c := &compiler{reader: r, components: comps, table: &table{renderer: RenderProblem, uploads: r.UploadDirectory}}
	all := slices.Concat([]contribution{{parts: before}}, code, []contribution{{parts: after}})
	var filters []placed
	for _, one := range all {
		filters = append(filters, filtersIn(one.parts, one.where)...)
	}
	c.table.filters = c.chain(filters)
	for _, one := range all {
		c.add(one.parts, scope{path: c.BasePath, bodyLimit: cmp.Or(c.bytes(), defaultBodyLimit), where: one.where})
	}
	for _, list := range [][]*target{c.table.routes.list, c.table.failures.list} {
		slices.SortStableFunc(list, func(a, b *target) int { return cmp.Compare(a.order, b.order) })
	}
	if len(c.table.filters) > maxFilters {
		c.errs = append(c.errs, c.section.Errorf("there are more than %d server-wide filters", maxFilters))
	}
	if comps.constructed() && c.err() == nil {
		c.checkNeeds()
	}
	if err := wiring.Join(c.err()); err != nil {
		return nil, err
	}
	c.warnOfShadows()
	for _, id := range c.unknownDisabled() {
		c.warnings = append(c.warnings, c.disabled[id].Errorf("no route has the id %q%s", id, suggest.Hint(id, c.ids)))
	}
	return c, nil
}

func (c *compiler) add(parts []Part, s scope) {
	for _, part := range parts {
		if part == nil {
			c.fail(s, fxconf.Value{}, errors.New("a part is nil"))
		} else {
			part.addTo(c, s)
		}
	}
}

func (c *compiler) fail(s scope, at fxconf.Value, err error) {
	switch {
	case err == nil:
	case s.where != "":
		c.errs = append(c.errs, fmt.Errorf("%s: %w", s.where, err))
	default:
		c.errs = append(c.errs, at.Errorf("%w", err))
	}
}

// placed is a filter with the place in the code that it comes from, if any.
type placed struct {
	Filter
	where string
}

func filtersIn[P Part](parts []P, where string) []placed {
	var filters []placed
	for _, part := range parts {
		switch f := Part(part).(type) {
		case Filter:
			filters = append(filters, placed{f, where})
		case *Filter:
			filters = append(filters, placed{*f, where})
		}
	}
	return filters
}

func (c *compiler) chain(filters []placed) []filter {
	slices.SortStableFunc(filters, func(a, b placed) int { return cmp.Compare(a.Order, b.Order) })
	var chain []filter
	for _, f := range filters {
		made, err := f.Filter, error(nil)
		if f.Handler == nil {
			made, err = c.components.filter(c.FiltersRegistry, f.Filter)
		}
		c.fail(scope{where: f.where}, fxconf.Value{}, err) // one from the configuration has its origin already
		chain = append(chain, filter{cmp.Or(f.Name, "(code)"), cmp.Or(f.where, f.at.Origin()), made.Handler, made.Gives, made.Needs, made.Preflight, made.Meta})
	}
	return chain
}

// A filter is collected by whatever holds it, before the routes that it applies to.
func (Filter) addTo(*compiler, scope) {}

func (r Renderer) addTo(c *compiler, s scope) {
	if s.depth > 0 || r == nil {
		c.fail(s, fxconf.Value{}, errors.New("a Renderer is a function for the whole server; in a group, use a Failure"))
	}
	c.table.renderer = r
}

func (g Group) addTo(c *compiler, s scope) {
	s.path, s.host, s.order, s.depth = s.path+"/"+g.Path, cmp.Or(g.Host, s.host), s.order+g.Order, s.depth+1
	s.bodyLimit = cmp.Or(g.BodyLimit, s.bodyLimit)
	if _, err := route.Compile(s.path, "", false); err != nil {
		c.fail(s, g.at.Key("urlPath"), fmt.Errorf("group %s: %w", g.Path, err))
		return
	}
	s.filters = slices.Clip(s.filters)
	for _, f := range c.chain(filtersIn(g.Parts, s.where)) {
		c.groups++
		f.fn = once(c.groups, f.fn)
		s.filters = append(s.filters, f)
	}
	before := len(c.table.routes.list)
	c.add(g.Parts, s)
	if g.controller == "" {
		if len(c.table.routes.list) == before && len(filtersIn(g.Parts, "")) > 0 {
			c.warnings = append(c.warnings, fmt.Errorf("%s: the group %s has no routes, so its filters never run; to guard a prefix, put them on a route with the handler fxkit.Next", cmp.Or(s.where, g.at.Origin()), g.Path))
		}
		return
	}
	part, err := c.components.controller(c.RoutesRegistry, g.controller)
	if c.fail(s, g.at.Key("controller"), err); err == nil && part != nil {
		s.where = g.at.Origin()
		part.addTo(c, s)
	}
}

func (r Route) addTo(c *compiler, s scope) {
	if s.where != "" {
		c.ids = append(c.ids, r.ID)
		if _, off := c.disabled[r.ID]; off {
			return
		}
	}
	t := c.target(s, r)
	t.filters = slices.Concat(s.filters, c.chain(filtersIn(r.Filters, s.where)))
	t.needs = append(t.needs, r.Needs...)
	t.preflight = slices.ContainsFunc(t.filters, func(f filter) bool { return f.preflight })
	if n := len(t.filters) + len(c.table.filters); n > maxFilters {
		c.fail(s, r.at, fmt.Errorf("the route %s has %d filters with those of its server and groups; the most is %d", r.Path, n, maxFilters))
	}
	if t.bodyLimit = max(0, int64(cmp.Or(r.BodyLimit, s.bodyLimit))); r.StreamBody || t.passes && len(t.filters) == 0 && r.BodyLimit == 0 {
		t.bodyLimit = unlimited
	}
	c.table.routes.list = append(c.table.routes.list, t)
}

func (f Failure) addTo(c *compiler, s scope) {
	if f.Path == "" {
		f.Path, f.Regex = "*", false
		if s.depth == 0 { // not only below the base path
			s.path = ""
		}
	}
	t := c.target(s, Route{Methods: f.Methods, Path: f.Path, Regex: f.Regex, Consumes: f.Consumes, Produces: f.Produces, Handler: f.Handler, named: f.named, at: f.at})
	t.statuses, t.when, t.bodyLimit = f.Status, f.When, unlimited
	t.order = -s.depth // the innermost is asked first
	c.table.failures.list = append(c.table.failures.list, t)
}

// target compiles what routes and failure handlers have in common.
func (c *compiler) target(s scope, r Route) *target {
	t := &target{
		id: r.ID, host: route.Hostname(cmp.Or(r.Host, s.host)), order: s.order + r.Order,
		handlerName: cmp.Or(r.named, "(code)"), origin: cmp.Or(s.where, r.at.Origin()), meta: r.Meta,
	}
	check := func(key string, err error) {
		if err != nil && s.where != "" {
			err = fmt.Errorf("route %s: %w", cmp.Or(r.ID, r.Path), err)
		}
		c.fail(s, r.at.Key(key), err)
	}
	var err error
	t.pattern, err = route.Compile(s.path, r.Path, r.Regex)
	check("urlPath", err)
	if described, ok := r.Meta.(web.Described); ok && err == nil {
		t.handlerName = described.HandlerName()
		check("", described.CheckParams(t.pattern.Params()))
	}
	t.methods, err = parseMethods(r.Methods)
	check("method", err)
	t.consumes, err = parseTypes(r.Consumes)
	check("consumes", err)
	t.produces, err = parseTypes(r.Produces)
	check("produces", err)
	switch {
	case r.named != "":
		t.handler, err = c.components.handler(c.RoutesRegistry, r.named)
		if r.at.Key("handler").Exists() {
			check("handler", err)
		} else {
			check("id", err)
		}
	case (r.Handler == nil) == (r.HTTP == nil):
		check("", errors.New("set exactly one of Handler and HTTP"))
	case r.HTTP != nil:
		t.handler = handler{fn: wrapHTTP(r.HTTP), final: true}
	default:
		t.handler = handler{fn: r.Handler}
	}
	return t
}

func parseMethods(names []string) ([]string, error) {
	known := []string{
		http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete,
		http.MethodOptions, http.MethodConnect, http.MethodTrace, "QUERY",
		"PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH",
	}
	var methods []string
	for _, name := range names {
		switch method := strings.ToUpper(strings.TrimSpace(name)); {
		case method == "*" || method == "ANY":
			return nil, nil
		case slices.Contains(known, method):
			methods = append(methods, method)
		default:
			return nil, fmt.Errorf("%q is not an HTTP method%s", name, suggest.Hint(method, known))
		}
	}
	return methods, nil
}

func parseTypes(names []string) ([]media.Type, error) {
	types := make([]media.Type, len(names))
	for i, name := range names {
		var err error
		if types[i], err = media.Parse(name); err != nil {
			return nil, err
		}
	}
	return types, nil
}

// warnOfShadows finds routes whose every request an earlier one takes. A handler
// on a broad pattern is likely to pass on, so it counts only if it is known not to.
func (c *compiler) warnOfShadows() {
	routes := c.table.routes.list
	for i, later := range routes {
		for _, first := range routes[:i] {
			if !first.final && first.pattern.Broad() || !first.covers(later) {
				continue
			}
			unless := ", unless that one calls fxserver.Next"
			if first.final {
				unless = ""
			}
			c.warnings = append(c.warnings, fmt.Errorf("%s: %s is never reached: %s (%s) comes first and takes its requests%s; move it up, or give it a lower order",
				later.origin, later, first, first.origin, unless))
			break
		}
	}
}
