// Package section reads a server's section of the configuration into the parts of a table.
package section

import (
	"cmp"
	"errors"
	"slices"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// MainServer is the server that also reads [RouteLists] at the top level.
const MainServer = "apiServer"

// RouteLists returns the keys that the main server reads in two places.
func RouteLists() []string { return []string{"prependRoutes", "appendRoutes", "disabledRoutes"} }

type reader struct {
	source table.Source
	errs   []error
}

// Read reads the named server's section from the version of the configuration that root belongs to.
func Read(root fxconf.Value, server string, admin *wiring.Admin) table.Source {
	r := &reader{source: table.Source{Disabled: map[string]fxconf.Value{}}}
	at, err := root.Section(fxconf.Path(server))
	r.errs = append(r.errs, err)
	if admin.Is(server) {
		at = r.without(at, admin.Keys)
	}
	var config serverConfig
	r.decode(at, &config)
	r.requireResolved(at.Key("bodySizeLimit"), at.Key("bodySizeLimitKb"), at.Key("routesRegistry"), at.Key("filtersRegistry"))
	var top fxconf.Value
	if server == MainServer {
		top = root
	}
	r.readDisabled(config.DisabledRoutes)
	r.readDisabled(top.Key("disabledRoutes"))

	s := &r.source
	s.At = at
	s.BasePath = config.BasePath
	s.Uploads = config.UploadDirectory
	s.RoutesRegistry = config.RoutesRegistry
	s.FiltersRegistry = config.FiltersRegistry
	s.BodyLimit = config.bytes()
	s.Before = slices.Concat(r.filterParts(config.Filters), r.failures(config.FailureHandlers),
		r.routes(top.Key("prependRoutes")), r.routes(config.PrependRoutes), r.routes(config.Routes))
	s.After = slices.Concat(r.routes(config.AppendRoutes), r.routes(top.Key("appendRoutes")))
	s.Err = errors.Join(r.errs...)
	return *s
}

// without takes out the keys that another package reads, and reports those that are misspellings of them.
func (r *reader) without(at fxconf.Value, foreign []string) fxconf.Value {
	at = at.Without(foreign...)
	for _, key := range at.Keys() {
		if near, ok := spelling.Nearest(key, foreign); ok {
			r.errs = append(r.errs, at.Key(key).Errorf("unknown key; did you mean %q?", near))
			at = at.Without(key)
		}
	}
	return at
}

func (r *reader) decode(v fxconf.Value, target any, opts ...fxconf.BindOption) bool {
	err := v.Decode(target, opts...)
	r.errs = append(r.errs, err)
	return err == nil
}

// requireResolved keeps a reference that is not set from standing for "no guard".
func (r *reader) requireResolved(values ...fxconf.Value) bool {
	err := entrydef.CheckResolved(values...)
	r.errs = append(r.errs, err)
	return err == nil
}

func (r *reader) readDisabled(list fxconf.Value) {
	var ids []string
	r.decode(list, &ids, fxconf.RequireResolved())
	for _, id := range ids {
		r.source.Disabled[id] = list
	}
}

// items reads an array, or an object of arrays in the order of its keys, which lets modules each add some.
func (r *reader) items(list fxconf.Value) []fxconf.Value {
	lists := []fxconf.Value{list}
	if list.IsObject() {
		lists = nil
		for _, key := range slices.Sorted(slices.Values(list.Keys())) {
			lists = append(lists, list.Key(key))
		}
	}
	var items []fxconf.Value
	for _, list := range lists {
		if !list.Exists() {
			r.requireResolved(list)
		} else if !list.IsArray() {
			r.errs = append(r.errs, list.Errorf("must be an array"))
		}
		items = append(items, list.Items()...)
	}
	return items
}

func (r *reader) routes(list fxconf.Value) []table.Part {
	var parts []table.Part
	for _, at := range r.items(list) {
		var id string
		_ = at.Key("id").Decode(&id) // reported with the rest of the route
		r.source.IDs = append(r.source.IDs, id)
		if _, off := r.source.Disabled[id]; off {
			continue
		}
		own := at
		if at.Key("routes").Exists() { // some of which may be disabled
			own = at.Without("routes")
		}
		switch {
		case !r.requireResolved(own):
		case at.Key("routes").Exists() || at.Key("controller").Exists():
			parts = append(parts, r.group(at))
		default:
			if route, usable := r.route(at); usable {
				parts = append(parts, route)
			}
		}
	}
	return parts
}

func (r *reader) route(at fxconf.Value) (_ table.Route, usable bool) {
	var c routeConfig
	if !r.decode(at, &c) && (c.ID == "" || c.URLPath == "") {
		return table.Route{}, false
	}
	return table.Route{
		Match: table.Match{Methods: c.Method, Path: c.URLPath, Regex: c.Regex, Consumes: c.Consumes, Produces: c.Produces, Named: cmp.Or(c.Handler, c.ID), At: at},
		ID:    c.ID, Host: c.Host, Order: c.Order, Filters: r.filters(c.Filters), BodyLimit: c.bytes(), StreamBody: c.SkipBodyHandler,
	}, true
}

func (r *reader) group(at fxconf.Value) table.Group {
	var c groupConfig
	r.decode(at, &c)
	return table.Group{
		ID: c.ID, Path: c.URLPath, Host: c.Host, Order: c.Order, BodyLimit: c.bytes(), Controller: c.Controller, At: at,
		Parts: slices.Concat(r.filterParts(c.Filters), r.failures(c.FailureHandlers), r.routes(c.Routes)),
	}
}

func (r *reader) filters(list fxconf.Value) []table.Filter {
	var filters []table.Filter
	for _, at := range r.items(list) {
		var c filterConfig
		target := any(&c)
		if !at.IsObject() {
			target, c.Conf = &c.Name, at.Key("conf")
		}
		if r.decode(at, target, fxconf.RequireResolved()) {
			filters = append(filters, table.Filter{Name: c.Name, Order: c.Order, At: at, Conf: c.Conf})
		}
	}
	return filters
}

func (r *reader) filterParts(list fxconf.Value) (parts []table.Part) {
	for _, f := range r.filters(list) {
		parts = append(parts, f)
	}
	return parts
}

func (r *reader) failures(list fxconf.Value) []table.Part {
	var parts []table.Part
	for _, at := range r.items(list) {
		var c failureConfig
		if !r.decode(at, &c, fxconf.RequireResolved()) {
			continue
		}
		f := table.Failure{Match: table.Match{Methods: c.Method, Path: c.URLPath, Regex: c.Regex, Consumes: c.Consumes, Produces: c.Produces, Named: c.Handler, At: at}}
		if c.Status.IsArray() {
			r.decode(c.Status, &f.Status)
		} else if c.Status.Exists() {
			f.Status = make([]int, 1)
			r.decode(c.Status, &f.Status[0])
		}
		parts = append(parts, f)
	}
	return parts
}
