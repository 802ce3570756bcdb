package fxgraph

import (
	"fmt"
	"reflect"

	"go.uber.org/dig"
	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Watch begins the record of the application that has this lifecycle, which must be fx's own.
// Functions that have been called already count as having had no inputs: none of them can have had the lifecycle.
func Watch(lifecycle fx.Lifecycle) (g *Graph, err error) {
	defer catch(&err)
	events := field(reflect.ValueOf(lifecycle), "Lifecycle", "logger")
	app := get[*fx.App](events, "app")
	w := watcher{
		Graph: &Graph{
			App:       app,
			Events:    get[fxevent.Logger](events),
			scopes:    map[*dig.Scope]*scope{},
			providers: map[ctor.Key][]*function{},
			replaced:  map[ctor.Key]bool{},
		},
		functions: map[uintptr]*function{},
		sources:   map[any]source{},
	}
	events.Set(reflect.ValueOf(fxevent.NopLogger))
	root := get[*dig.Scope](reflect.ValueOf(app), "container", "scope")
	w.watchScope(root, nil)
	w.watchFunctions(root)
	w.root = w.scopes[root]
	w.watcher = w
	return w.Graph, nil
}

type watcher struct {
	*Graph
	functions map[uintptr]*function // by the address of dig's node
	sources   map[any]source        // by dig's location, which many functions that are made by reflection have in common
}

func children(s *dig.Scope) []*dig.Scope { return get[[]*dig.Scope](reflect.ValueOf(s), "childScopes") }

func (w watcher) watchScope(digScope *dig.Scope, parent *scope) {
	s := &scope{dig: digScope, parent: parent, providers: map[ctor.Key][]*function{}, decorators: map[ctor.Key]*function{}}
	w.scopes[digScope] = s

	type invoker = func(fn reflect.Value, args []reflect.Value) []reflect.Value
	slot, g := field(reflect.ValueOf(digScope), "invokerFn"), w.Graph
	invoke := slot.Convert(reflect.TypeFor[invoker]()).Interface().(invoker)
	slot.Set(reflect.ValueOf(func(fn reflect.Value, args []reflect.Value) (results []reflect.Value) {
		g.record(s, fn, func() { results = invoke(fn, args) })
		return results
	}))
	for _, child := range children(digScope) {
		w.watchScope(child, s)
	}
}

func (w watcher) watchFunctions(digScope *dig.Scope) {
	s, v := w.scopes[digScope], reflect.ValueOf(digScope)
	for _, node := range field(v, "nodes").Seq2() {
		f := w.function(node, "ctype", "origS")
		w.constructors = append(w.constructors, f)
		if get[bool](node, "called") {
			f.done = &Call{function: f}
		}
	}
	for k, nodes := range field(v, "providers").Seq2() {
		key := keyOf(k)
		for _, node := range nodes.Seq2() {
			f := w.function(node, "ctype", "origS")
			f.provides = append(f.provides, key)
			s.providers[key] = append(s.providers[key], f)
			w.providers[key] = append(w.providers[key], f)
		}
	}
	for k, node := range field(v, "decorators").Seq2() {
		s.decorators[keyOf(k)] = w.function(node, "dtype", "s")
	}
	for _, child := range children(digScope) {
		w.watchFunctions(child)
	}
}

// Provide adds a constructor of one value to the root module, while fx.New runs.
func (g *Graph) Provide(constructor any, key ctor.Key) (err error) {
	defer catch(&err)
	if err := g.root.dig.Provide(constructor); err != nil {
		return err
	}
	nodes := field(reflect.ValueOf(g.root.dig), "nodes")
	f := g.watcher.function(nodes.Index(nodes.Len()-1), "ctype", "origS")
	f.provides = []ctor.Key{key}
	g.constructors = append(g.constructors, f)
	g.root.providers[key] = append(g.root.providers[key], f)
	g.providers[key] = append(g.providers[key], f)
	g.extended = true
	return nil
}

// function has dig announce the calls of one of its nodes, a constructor or a decorator.
func (w watcher) function(node reflect.Value, typeField, scopeField string) *function {
	if f := w.functions[node.Pointer()]; f != nil {
		return f
	}
	digLocation := field(node, "location")
	f := &function{
		source:      w.sourceOf(digLocation),
		digLocation: digLocation,
		node:        node.Pointer(),
		signature:   get[reflect.Type](node, typeField),
		scope:       w.scopes[get[*dig.Scope](node, scopeField)],
	}
	w.functions[node.Pointer()] = f

	slot, g := field(node, "beforeCallback").Addr().Interface().(*dig.BeforeCallback), w.Graph
	fxCallback := *slot
	*slot = func(info dig.BeforeCallbackInfo) {
		if fxCallback != nil {
			fxCallback(info)
		}
		g.announced = f
	}
	return f
}

func (w watcher) sourceOf(location reflect.Value) source {
	key := location.Elem().Interface()
	s, known := w.sources[key]
	if !known {
		s.name = fmt.Sprintf("%q.%s", get[string](location, "Package"), get[string](location, "Name"))
		s.location = fmt.Sprintf("%s:%d", get[string](location, "File"), get[int](location, "Line"))
		w.sources[key] = s
	}
	return s
}

// CopyLocation has errors about the constructor of one key point where those about another's do.
func (g *Graph) CopyLocation(from, to ctor.Key) {
	for _, original := range g.providers[from] {
		for _, f := range g.providers[to] {
			f.source = original.source
			f.digLocation.Set(original.digLocation)
		}
	}
}
