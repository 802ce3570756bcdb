package fxserver

import (
	"errors"
	"maps"
	"slices"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/wiring"
)

// mainServer is the server that also reads routeLists at the top level.
const mainServer = "apiServer"

func routeLists() []string { return []string{"prependRoutes", "appendRoutes", "disabledRoutes"} }

// serverConfig is a server's section. Lists stay undecoded, so that one bad
// route does not hide the problems of the others.
type serverConfig struct {
	HTTP fxconf.Value `json:"http"`

	BasePath        string       `json:"basePath"`
	Routes          fxconf.Value `json:"routes"`
	PrependRoutes   fxconf.Value `json:"prependRoutes"`
	AppendRoutes    fxconf.Value `json:"appendRoutes"`
	DisabledRoutes  fxconf.Value `json:"disabledRoutes"`
	Filters         fxconf.Value `json:"filters"`
	FailureHandlers fxconf.Value `json:"failureHandlers"`

	RoutesRegistry  string `json:"routesRegistry" default:"routes"`
	FiltersRegistry string `json:"filtersRegistry" default:"filters"`

	bodyLimit
	UploadDirectory string `json:"uploadDirectory"`

	// ServerInstances is Vert.x's. One listener serves all cores here.
	ServerInstances fxconf.Value `json:"serverInstances"`
}

type bodyLimit struct {
	Size      fxconf.ByteSize `json:"bodySizeLimit" validate:"excluded_with=Kilobytes"`
	Kilobytes *int32          `json:"bodySizeLimitKb" validate:"omitnil,min=0"`
}

// bytes is 0 if no limit is set, and negative if no body is allowed.
func (b bodyLimit) bytes() fxconf.ByteSize {
	switch {
	case b.Kilobytes == nil:
		return b.Size
	case *b.Kilobytes == 0:
		return -1
	}
	return fxconf.ByteSize(*b.Kilobytes) << 10
}

type routeConfig struct {
	ID       string       `json:"id" validate:"required"`
	Handler  string       `json:"handler"`
	Method   []string     `json:"method"`
	URLPath  string       `json:"urlPath" validate:"required"`
	Regex    bool         `json:"regex"`
	Host     string       `json:"host"`
	Consumes []string     `json:"consumes"`
	Produces []string     `json:"produces"`
	Order    int          `json:"order"`
	Filters  fxconf.Value `json:"filters"`

	bodyLimit
	SkipBodyHandler bool `json:"skipBodyHandler"`
}

// groupConfig is an entry of a route list that has "routes" of its own, or a "controller".
type groupConfig struct {
	ID              string       `json:"id"`
	URLPath         string       `json:"urlPath"`
	Host            string       `json:"host"`
	Order           int          `json:"order"`
	Filters         fxconf.Value `json:"filters"`
	Routes          fxconf.Value `json:"routes"`
	Controller      string       `json:"controller"`
	FailureHandlers fxconf.Value `json:"failureHandlers"`
	bodyLimit
}

type filterConfig struct {
	Name  string       `json:"name" validate:"required"`
	Conf  fxconf.Value `json:"conf"`
	Order int          `json:"order"`
}

type failureConfig struct {
	Handler  string       `json:"handler" validate:"required"`
	Method   []string     `json:"method"`
	URLPath  string       `json:"urlPath"`
	Regex    bool         `json:"regex"`
	Status   fxconf.Value `json:"status"`
	Consumes []string     `json:"consumes"`
	Produces []string     `json:"produces"`
}

// reader turns a server's section into parts.
type reader struct {
	serverConfig
	section fxconf.Value
	// disabled says for each disabled id where it is named.
	disabled map[string]fxconf.Value
	ids      []string
	errs     []error
}

func (r *reader) decode(v fxconf.Value, target any) bool {
	err := v.Decode(target)
	r.errs = append(r.errs, err)
	return err == nil
}

// readParts returns the parts that come before and after those from code.
func readParts(from fxconf.Value, server string, admin *wiring.Admin) (r *reader, before, after []Part) {
	r = &reader{disabled: map[string]fxconf.Value{}}
	var err error
	r.section, err = from.Section(fxconf.Path(server))
	if r.errs = append(r.errs, err); admin.Is(server) {
		r.section = r.section.Without(admin.Keys...)
		for _, key := range r.section.Keys() {
			if near, ok := suggest.Nearest(key, admin.Keys); ok {
				r.errs, r.section = append(r.errs, r.section.Key(key).Errorf("unknown key; did you mean %q?", near)), r.section.Without(key)
			}
		}
	}
	r.decode(r.section, &r.serverConfig)
	var top fxconf.Value
	if server == mainServer {
		top, _ = from.Section("") // the root has no defaults that could be broken
	}
	for _, list := range []fxconf.Value{r.DisabledRoutes, top.Key("disabledRoutes")} {
		var ids []string
		r.decode(list, &ids)
		for _, id := range ids {
			r.disabled[id] = list
		}
	}
	for _, f := range r.filters(r.Filters) {
		before = append(before, f)
	}
	before = slices.Concat(before, r.failures(r.FailureHandlers), r.routes(top.Key("prependRoutes")), r.routes(r.PrependRoutes), r.routes(r.Routes))
	return r, before, slices.Concat(r.routes(r.AppendRoutes), r.routes(top.Key("appendRoutes")))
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
		if list.Exists() && !list.IsArray() {
			r.errs = append(r.errs, list.Errorf("must be an array"))
		}
		items = append(items, list.Items()...)
	}
	return items
}

func (r *reader) routes(list fxconf.Value) []Part {
	var parts []Part
	for _, at := range r.items(list) {
		var id string
		_ = at.Key("id").Decode(&id) // reported with the rest of the route
		r.ids = append(r.ids, id)
		if _, off := r.disabled[id]; off {
			continue
		}
		if at.Key("routes").Exists() || at.Key("controller").Exists() {
			parts = append(parts, r.group(at))
			continue
		}
		var c routeConfig
		if !r.decode(at, &c) && (c.ID == "" || c.URLPath == "") {
			continue
		}
		if c.Handler == "" {
			c.Handler = c.ID
		}
		parts = append(parts, Route{
			ID: c.ID, Methods: c.Method, Path: c.URLPath, Regex: c.Regex, Host: c.Host, Consumes: c.Consumes, Produces: c.Produces,
			Order: c.Order, Filters: r.filters(c.Filters), BodyLimit: c.bytes(), StreamBody: c.SkipBodyHandler, named: c.Handler, at: at,
		})
	}
	return parts
}

func (r *reader) group(at fxconf.Value) Group {
	var c groupConfig
	r.decode(at, &c)
	g := Group{Path: c.URLPath, Host: c.Host, Order: c.Order, BodyLimit: c.bytes(), controller: c.Controller, at: at}
	for _, f := range r.filters(c.Filters) {
		g.Parts = append(g.Parts, f)
	}
	g.Parts = slices.Concat(g.Parts, r.failures(c.FailureHandlers), r.routes(c.Routes))
	return g
}

func (r *reader) filters(list fxconf.Value) []Filter {
	var filters []Filter
	for _, at := range r.items(list) {
		var c filterConfig
		target := any(&c)
		if !at.IsObject() {
			target, c.Conf = &c.Name, at.Key("conf")
		}
		if r.decode(at, target) {
			filters = append(filters, Filter{Name: c.Name, Order: c.Order, at: at, conf: c.Conf})
		}
	}
	return filters
}

func (r *reader) failures(list fxconf.Value) []Part {
	var parts []Part
	for _, at := range r.items(list) {
		var c failureConfig
		if !r.decode(at, &c) {
			continue
		}
		f := Failure{Methods: c.Method, Path: c.URLPath, Regex: c.Regex, Consumes: c.Consumes, Produces: c.Produces, named: c.Handler, at: at}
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

func (r *reader) err() error { return errors.Join(r.errs...) }

// unknownDisabled lists the disabled ids that no route has.
func (r *reader) unknownDisabled() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r.disabled)), func(id string) bool { return slices.Contains(r.ids, id) })
}
