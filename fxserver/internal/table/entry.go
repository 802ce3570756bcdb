package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Entry is a route or a failure handler, with what only describes it.
type Entry struct {
	*dispatch.Target
	ID, Path, HandlerName, Origin string
	MethodNames                   []string
	// FilterNames has the server-wide ones too. Meta is that of the filters and then its own, where they have any.
	FilterNames []string
	Meta        []any

	order       int
	filters     []link
	needs       []string
	handlerMeta any
}

func (r Route) addTo(c *compiler, s scope) {
	if mounted, ok := r.Meta.(web.Mounted); ok {
		c.controllers = append(c.controllers, mounted.Controllers()...)
		for _, warning := range mounted.Warnings() {
			c.warnings = append(c.warnings, fmt.Errorf("%s: %s", s.where, warning))
		}
	}
	if s.where != "" {
		c.IDs = append(c.IDs, r.ID)
		if _, off := c.Disabled[r.ID]; off {
			return
		}
	}
	e := c.entry(s, r)
	owner := fmt.Sprintf("route %s %s%s/%s", r.ID, e.Host, s.path, r.Path)
	e.filters = slices.Concat(s.filters, c.chain(filtersIn(r.Filters, s.where), fmt.Sprint(owner, e.Methods)))
	e.needs = slices.Concat(e.needs, r.Needs)
	e.Filters, e.Gates = steps(e.filters), gatesOf(e.filters, e.Gates...)
	e.Preflight = slices.ContainsFunc(e.filters, func(f link) bool { return f.preflight })
	all := slices.Concat(c.serverWide, e.filters)
	if len(all) > dispatch.MaxFilters {
		c.fail(s, r.At, fmt.Errorf("the route %s has %d filters with those of its server and groups; the most is %d", r.Path, len(all), dispatch.MaxFilters))
	}
	for _, f := range all {
		e.FilterNames = append(e.FilterNames, f.name)
		e.Meta = append(e.Meta, f.meta)
	}
	e.Meta = slices.DeleteFunc(append(e.Meta, e.handlerMeta, r.Meta), func(meta any) bool { return meta == nil })
	if e.Pattern != nil {
		e.Path, e.MethodNames = e.Pattern.String(), slices.Clone(e.Methods)
	}
	if r.StreamBody {
		e.BodyLimit = body.Unlimited
	} else {
		e.BodyLimit, e.OwnLimit = byteCount(cmp.Or(r.BodyLimit, s.bodyLimit)), r.BodyLimit != 0
	}
	c.routes = append(c.routes, e)
}

func (f Failure) addTo(c *compiler, s scope) {
	if f.Path == "" {
		f.Path, f.Regex = "*", false
		if s.depth == 0 { // not only below the base path
			s.path = ""
		}
	}
	for _, status := range f.Status {
		if status < 200 || status > 599 {
			c.fail(s, f.At.Key("status"), fmt.Errorf("no failure has the status %d; list whole statuses, such as 404", status))
		}
	}
	e := c.entry(s, Route{Match: f.Match})
	e.Statuses, e.When = f.Status, f.When
	e.order = -s.depth // the innermost is asked first
	c.failures = append(c.failures, e)
}

// entry compiles what routes and failure handlers have in common.
func (c *compiler) entry(s scope, r Route) *Entry {
	e := &Entry{
		Target: new(dispatch.Target), ID: r.ID, order: s.order + r.Order,
		HandlerName: cmp.Or(r.Named, "(code)"), Origin: cmp.Or(s.where, r.At.Origin()),
	}
	check := func(key string, err error) {
		if err != nil && s.where != "" {
			err = fmt.Errorf("route %s: %w", cmp.Or(r.ID, r.Path), err)
		}
		c.fail(s, r.At.Key(key), err)
	}
	var err error
	e.Pattern, err = route.Compile(s.path, r.Path, r.Regex)
	check("urlPath", err)
	if described, ok := r.Meta.(web.Described); ok && err == nil {
		e.HandlerName = described.HandlerName()
		check("", described.CheckParams(e.Pattern.Params()))
	}
	if !r.Regex && strings.HasSuffix(r.Path, "/.*") {
		c.warnings = append(c.warnings, fmt.Errorf(`%s: %s matches only names that begin with a dot; for all that is below, end it in /* or set "regex": true`, e.Origin, r.Path))
	}
	e.Host, err = route.ParseHost(cmp.Or(r.Host, s.host))
	check("host", err)
	e.Methods, err = web.ParseMethods(r.Methods)
	check("method", err)
	e.Consumes, err = parseTypes(r.Consumes)
	check("consumes", err)
	e.Produces, err = parseTypes(r.Produces)
	check("produces", err)
	h, err := c.handlerOf(r)
	switch {
	case r.At.Key("handler").Exists():
		check("handler", err)
	case r.Named != "":
		check("id", err)
	default:
		check("", err)
	}
	e.Handler = h.Func
	e.Passes = h.Passes
	e.Final = h.Final
	e.Gates = gatesOf(nil, h.Gate, s.controller)
	e.needs, e.handlerMeta = h.Needs, h.Meta
	return e
}

func (c *compiler) handlerOf(r Route) (Handler, error) {
	switch {
	case r.Named != "":
		return c.components.Handler(c.RoutesRegistry, r.Named)
	case (r.Handler.Func == nil) == (r.HTTP == nil):
		return Handler{}, errors.New("set exactly one of Handler and HTTP")
	case r.HTTP != nil:
		return HTTPHandler(r.HTTP), nil
	}
	return r.Handler, nil
}

func parseTypes(names []string) ([]media.Type, error) {
	types := make([]media.Type, len(names))
	for i, name := range names {
		var err error
		types[i], err = media.Parse(name)
		if err != nil {
			return nil, err
		}
	}
	return types, nil
}
