package fxserver

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/wiring"
)

// components finds handlers and filters in the registries. Without a directory it
// goes by their types alone, and so can check a table before anything is constructed.
type components struct {
	catalog   *wiring.Catalog
	directory wiring.Directory
	mount     Mounter // may be nil
	byID      map[[2]string]*wiring.Listing
	root      fxconf.Value // that the table is being made from
}

func newComponents(catalog *wiring.Catalog, directory wiring.Directory) *components {
	c := &components{catalog: catalog, directory: directory, byID: map[[2]string]*wiring.Listing{}}
	if catalog == nil {
		return c
	}
	for name, registry := range catalog.Registries {
		for _, l := range registry {
			c.byID[[2]string{name, l.ID}] = l
		}
	}
	return c
}

func (c *components) constructed() bool { return c.catalog == nil || c.directory != nil }

// instances returns an entry's components, or else a zero value of its type, or else nothing.
func (c *components) instances(registry, id, what string) ([]any, error) {
	switch l := c.byID[[2]string{registry, id}]; {
	case c.catalog == nil:
		return nil, fmt.Errorf("no %s is named %q: the application has no fxregistry.Module", what, id)
	case l == nil && c.root.Key(wiring.RegistryPrefix+registry).Key(id).Key("main").Exists():
		return nil, fmt.Errorf("the %s %q has been added since the start; deploying it needs a restart", what, id)
	case l == nil:
		var known []string
		for _, other := range c.catalog.Registries[registry] {
			known = append(known, other.ID)
		}
		return nil, fmt.Errorf("no %s is named %q in registry:%s%s", what, id, registry, suggest.Hint(id, known))
	case l.Disabled:
		return nil, fmt.Errorf("the %s %q is disabled (%s); enable it, or list the route in disabledRoutes", what, id, l.Origin)
	case c.directory[l] != nil:
		return c.directory[l].Instances, nil
	case l.Type == nil || l.Type.Kind() == reflect.Interface:
		return nil, nil
	case l.Type.Kind() == reflect.Pointer: // not nil, since binding a value method would follow it
		return []any{reflect.New(l.Type.Elem()).Interface()}, nil
	default:
		return []any{reflect.Zero(l.Type).Interface()}, nil
	}
}

// handler is what a route calls.
type handler struct {
	fn gin.HandlerFunc
	// final is set if it is known never to pass a request on.
	final bool
	// passes is set if it always does, and leaves the body alone, so that the next route's limit is the one that counts.
	passes bool
	needs  []string
}

// asHandler wraps each method in a closure, so that nothing is touched until a request comes.
func asHandler(component any) (handler, bool) {
	_, final := component.(interface{ answersAll() })
	_, passes := component.(interface{ passesAll() })
	switch h := component.(type) {
	case interface{ Handle(*gin.Context) }:
		return handler{fn: func(c *gin.Context) { h.Handle(c) }, final: final, passes: passes}, true
	case interface{ Handle(*gin.Context) error }:
		return handler{fn: Handle(func(c *gin.Context) error { return h.Handle(c) }), final: final}, true
	case gin.HandlerFunc:
		return handler{fn: h}, true
	case func(*gin.Context):
		return handler{fn: h}, true
	case func(*gin.Context) error:
		return handler{fn: Handle(h)}, true
	case http.Handler:
		return handler{fn: wrapHTTP(h), final: true}, true
	}
	return handler{}, false
}

func wrapHTTP(h http.Handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		for _, p := range c.Params {
			c.Request.SetPathValue(p.Key, p.Value)
		}
		h.ServeHTTP(c.Writer, c.Request)
	}
}

func (c *components) handler(registry, id string) (handler, error) {
	instances, err := c.instances(registry, id, "handler")
	var (
		h   handler
		fns []gin.HandlerFunc
	)
	for _, instance := range instances {
		var ok bool
		if h, ok = asHandler(instance); !ok {
			return h, fmt.Errorf("%q is a %T, which cannot handle requests; give it a method Handle(*gin.Context)", id, instance)
		}
		if needy, ok := instance.(interface{ Needs() []string }); ok && c.constructed() {
			h.needs = needy.Needs()
		}
		fns = append(fns, h.fn)
	}
	h.fn = inTurn(fns)
	return h, err
}

// controller returns nil until the entry has been constructed.
func (c *components) controller(registry, id string) (Part, error) {
	instances, err := c.instances(registry, id, "controller")
	if err != nil || !c.constructed() || len(instances) == 0 {
		return nil, err
	}
	switch part, isPart := instances[0].(Part); {
	case len(instances) > 1:
		return nil, fmt.Errorf("%q has several instances, but a controller has one", id)
	case isPart:
		return part, nil
	case c.mount == nil:
		return nil, fmt.Errorf("to serve %q as a controller, add rest.Module for this server", id)
	}
	return c.mount(instances[0])
}

// inTurn spreads requests over an entry's instances.
func inTurn(fns []gin.HandlerFunc) gin.HandlerFunc {
	if len(fns) == 1 {
		return fns[0]
	}
	var turn atomic.Uint64
	return func(c *gin.Context) { fns[(turn.Add(1)-1)%uint64(len(fns))](c) }
}

func (c *components) filter(registry string, f Filter) (made Filter, _ error) {
	instances, err := c.instances(registry, f.Name, "filter")
	if err != nil {
		return made, f.at.Errorf("%w", err)
	}
	var fns []gin.HandlerFunc
	for _, instance := range instances {
		if made, err = c.filterOf(instance, f); err != nil {
			return made, err
		}
		fns = append(fns, made.Handler)
	}
	made.Handler = inTurn(fns)
	return made, nil
}

func (c *components) filterOf(instance any, f Filter) (Filter, error) {
	var factory reflect.Value
	if instance != nil {
		factory = reflect.ValueOf(instance).MethodByName("Filter")
	}
	if factory.IsValid() {
		return c.configured(factory, f)
	}
	h, ok := asHandler(instance)
	switch {
	case !ok || h.final:
		return f, f.at.Errorf("%q is a %T, which is no filter; give it a method Handle(*gin.Context), or Filter(conf T) (gin.HandlerFunc, error)", f.Name, instance)
	case len(f.conf.Keys()) > 0 || f.conf.Exists() && !f.conf.IsObject():
		return f, f.conf.Errorf("the filter %q takes no conf; to read one, give it a method Filter(conf T) (gin.HandlerFunc, error)", f.Name)
	}
	return Filter{Handler: h.fn}, nil
}

// configured decodes one use's conf, and calls a filter's Filter method with it.
func (c *components) configured(factory reflect.Value, f Filter) (made Filter, _ error) {
	t := factory.Type()
	if t.NumIn() != 1 || t.NumOut() != 2 || t.Out(1) != reflect.TypeFor[error]() ||
		t.Out(0) != reflect.TypeFor[gin.HandlerFunc]() && t.Out(0) != reflect.TypeFor[Filter]() {
		return made, f.at.Errorf("the method Filter of %q is a %s, but must be a func(conf T) (gin.HandlerFunc, error)", f.Name, t)
	}
	conf := reflect.New(t.In(0))
	if err := f.conf.Decode(conf.Interface()); err != nil || !c.constructed() {
		return made, err
	}
	out := factory.Call([]reflect.Value{conf.Elem()})
	made, whole := reflect.TypeAssert[Filter](out[0])
	if !whole {
		made.Handler, _ = reflect.TypeAssert[gin.HandlerFunc](out[0])
	}
	err, _ := reflect.TypeAssert[error](out[1])
	if err == nil && made.Handler == nil {
		err = errors.New("its Filter method returned no handler")
	}
	if err != nil {
		return made, f.conf.Errorf("the filter %q refuses this: %w", f.Name, err)
	}
	return made, nil
}
