package rest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// mounting gathers the routes of a controller and of those below it, so that they are sorted together.
type mounting struct {
	routes   []fxserver.Route
	plain    []fxserver.Group // with one route each
	failures []fxserver.Part
	errs     []error
	notes    notes
}

func (m *mounting) attachNotes() {
	if len(m.routes) > 0 {
		m.routes[0].Meta.(*endpoint).notes = m.notes
		return
	}
	for _, group := range m.plain {
		if r := group.Parts[0].(fxserver.Route); r.Meta == nil {
			r.Meta = &m.notes
			group.Parts[0] = r
			return
		}
	}
}

func (m *mounting) count() int { return len(m.routes) + len(m.plain) + len(m.errs) }

func (m *mounting) fail(name string, err error) {
	if err != nil {
		m.errs = append(m.errs, fmt.Errorf("%s: %w", name, err))
	}
}

func (m *mounting) controller(path string, controller any, above inherited, opts []Option, depth int) {
	const maxDepth = 32
	v := reflect.ValueOf(controller)
	if !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() || depth > maxDepth {
		m.fail("rest", fmt.Errorf("the controller at %q is nil, or is mounted below itself", cmp.Or(path, "/")))
		return
	}
	var own []Option
	if c, ok := controller.(Configurer); ok {
		own = c.RESTOptions()
	}
	s, before := above.with(own, opts), m.count()
	m.fail(v.Type().String(), s.outsideHandler())
	m.notes.controllers = append(m.notes.controllers, controller)
	warned := len(m.notes.warnings)
	m.methods(path, v, s)
	for _, r := range s.routes {
		var guards []fxserver.Filter
		for _, rule := range s.rules {
			guards = append(guards, auth.Require(rule))
		}
		r.Filters = slices.Concat(s.filters, guards, r.Filters)
		m.plain = append(m.plain, fxserver.Group{Path: path, Order: s.order, Parts: []fxserver.Part{r}})
	}
	for _, sub := range s.subs {
		m.controller(path+"/"+strings.Trim(sub.path, "/"), sub.controller, s.inherited, sub.opts, depth+1)
	}
	for _, f := range s.failures { // after those of the controllers below
		m.failures = append(m.failures, fxserver.Group{Path: path, Parts: []fxserver.Part{f}})
	}
	if v.Kind() != reflect.Pointer && reflect.PointerTo(v.Type()).NumMethod() > v.NumMethod() {
		m.fail(v.Type().String(), errors.New("it has methods on its pointer; mount a pointer to it"))
	} else if m.count() == before {
		m.fail(v.Type().String(), errors.New(strings.Join(append([]string{"no method starts with a verb such as Get and takes a context first"}, m.notes.warnings[warned:]...), "; ")))
	}
}

func (m *mounting) methods(path string, v reflect.Value, controller *settings) {
	typeName := lastWords(decoration.ReplaceAllString(v.Type().String(), ""), 1)
	overrides := map[string][][]Option{}
	for _, o := range controller.overrides {
		name := lastWords(nameOf(o.method), 1)
		if _, ok := v.Type().MethodByName(name); !ok {
			m.fail(typeName, fmt.Errorf("rest.Method takes one of its exported methods, as in rest.Method(c.GetThing, ...), not %s", cmp.Or(name, fmt.Sprintf("a %T", o.method))))
		}
		overrides[name] = append(overrides[name], o.opts)
	}
	for method := range v.Methods() {
		// Each rest.Method that has a path makes a route, and the others hold for all of them.
		var shared []Option
		var paths [][]Option
		for _, opts := range overrides[method.Name] {
			if controller.with(opts).path == "" {
				shared = append(shared, opts...)
			} else {
				paths = append(paths, opts)
			}
		}
		if paths == nil {
			paths = append(paths, nil)
		}
		for _, own := range paths {
			e := &endpoint{settings: controller.with(shared, own), name: typeName + "." + method.Name, function: nameOf(method.Func.Interface()), tag: typeName}
			m.method(path, e, v, method, overrides[method.Name] != nil)
		}
	}
}

// method adds the route of one method, if it has one. It is named if a rest.Method has given it options.
func (m *mounting) method(path string, e *endpoint, controller reflect.Value, method reflect.Method, named bool) {
	implicitlyPromoted := !named && e.promotion != servePromoted && shape.IsPromoted(controller.Type(), method.Name)
	if implicitlyPromoted && e.promotion == skipPromoted {
		return
	}
	fn, warning := controller.Method(method.Index).Type(), ""
	exposed, err := e.infer(method.Name, fn, named)
	switch {
	case err != nil && implicitlyPromoted:
		m.fail(e.name, fmt.Errorf("%w; it comes from an embedded field, so rest.SkipPromoted() would leave it out", err))
	case err != nil:
		m.fail(e.name, err)
	case exposed && implicitlyPromoted:
		warning = e.promotedWarning()
	case !exposed && !implicitlyPromoted && !named:
		warning = e.nearMiss(method.Name, fn)
	}
	if warning != "" {
		m.notes.warnings = append(m.notes.warnings, warning)
	}
	if exposed && err == nil {
		m.routes = append(m.routes, e.route(path, e.reflective(controller, method.Func)))
	}
}

// infer takes from a method's name what its options have not said.
func (e *endpoint) infer(name string, fn reflect.Type, overridden bool) (exposed bool, err error) {
	if err := e.outsideController(); err != nil {
		return false, err
	}
	words := shape.Words(name)
	verb := e.verbs[strings.ToLower(words[0])]
	if verb.method != "" {
		words = words[1:]
	}
	if len(e.methods) == 0 && verb.method != "" {
		e.methods, e.status = []string{verb.method}, cmp.Or(e.status, verb.status)
	}
	exposed = len(e.methods) > 0 && takesContext(fn)
	if !exposed && overridden && !e.skip {
		return false, errors.New("it has options but is not exposed; it must take a context first, and start with a verb or have rest.HTTPMethods")
	}
	if !exposed || e.skip {
		return false, nil
	}
	if e.path == "" {
		e.path, err = e.pathOf(words)
		if err != nil {
			return true, err
		}
	}
	return true, e.plan(fn)
}

func (e *endpoint) reflective(controller, fn reflect.Value) invoker {
	plain := fn.Type().In(1) == reflect.TypeFor[context.Context]()
	fails := fn.Type().NumOut() > 0 && fn.Type().Out(fn.Type().NumOut()-1) == reflect.TypeFor[error]()
	return func(c *gin.Context, ctx context.Context) (any, error) {
		args := append(make([]reflect.Value, 0, 6), controller, reflect.ValueOf(ctx))
		if plain { // as the interface, or Call would check anew that it implements it
			args[1] = reflect.ValueOf(&ctx).Elem()
		}
		for _, in := range e.inputs {
			arg := reflect.New(in.plan.Go).Elem()
			if err := in.fill(c, arg); err != nil {
				return nil, err
			}
			args = append(args, arg)
		}
		out := fn.Call(args)
		if fails {
			if last := out[len(out)-1]; !last.IsNil() {
				return nil, last.Interface().(error)
			}
			out = out[:len(out)-1]
		}
		if len(out) == 0 {
			return nil, nil
		}
		return out[0].Interface(), nil
	}
}
