package fxgraph

import (
	"fmt"
	"reflect"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/ctor"
)

// This file is the only one that touches unexported fields of fx and dig. Each is found by
// name and checked for its type, so a version that has changed one gives an error from Watch.

// Watch begins the record of the application that has this lifecycle, which must be fx's own.
// Functions that have been called already are left out: none of them can have had the lifecycle.
func Watch(lifecycle fx.Lifecycle) (g *Graph, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("cannot follow fx's constructors (%v): give service.Module() to fx.New itself, "+
				"and use the versions of fx and dig that fxkit's go.mod names", p)
		}
	}()
	app := get[*fx.App](reflect.ValueOf(lifecycle), "Lifecycle", "logger", "app")
	w := watcher{
		Graph:     &Graph{App: app, providers: map[ctor.Key][]*function{}},
		scopes:    map[*dig.Scope]*scope{},
		functions: map[uintptr]*function{},
	}
	root := get[*dig.Scope](reflect.ValueOf(app), "container", "scope")
	w.watchScope(root, nil)
	w.watchFunctions(root)
	return w.Graph, nil
}

type watcher struct {
	*Graph
	scopes    map[*dig.Scope]*scope
	functions map[uintptr]*function // by the address of dig's node
}

func children(s *dig.Scope) []*dig.Scope { return get[[]*dig.Scope](reflect.ValueOf(s), "childScopes") }

func (w watcher) watchScope(theirs *dig.Scope, parent *scope) {
	s := &scope{dig: theirs, parent: parent, providers: map[ctor.Key][]*function{}, decorators: map[ctor.Key]*function{}}
	w.scopes[theirs] = s

	type invoker = func(fn reflect.Value, args []reflect.Value) []reflect.Value
	slot, g := field(reflect.ValueOf(theirs), "invokerFn"), w.Graph
	invoke := slot.Convert(reflect.TypeFor[invoker]()).Interface().(invoker)
	slot.Set(reflect.ValueOf(func(fn reflect.Value, args []reflect.Value) (results []reflect.Value) {
		g.record(s, fn, func() { results = invoke(fn, args) })
		return results
	}))
	for _, child := range children(theirs) {
		w.watchScope(child, s)
	}
}

func (w watcher) watchFunctions(theirs *dig.Scope) {
	s, v := w.scopes[theirs], reflect.ValueOf(theirs)
	for _, node := range field(v, "nodes").Seq2() {
		w.constructors = append(w.constructors, w.function(node, "ctype", "origS"))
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
	for _, child := range children(theirs) {
		w.watchFunctions(child)
	}
}

// function has dig announce the calls of one of its nodes, a constructor or a decorator.
func (w watcher) function(node reflect.Value, typeField, scopeField string) *function {
	if f := w.functions[node.Pointer()]; f != nil {
		return f
	}
	location := field(node, "location")
	f := &function{
		name:      fmt.Sprintf("%q.%s", get[string](location, "Package"), get[string](location, "Name")),
		signature: get[reflect.Type](node, typeField),
		scope:     w.scopes[get[*dig.Scope](node, scopeField)],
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

func keyOf(k reflect.Value) ctor.Key {
	return ctor.Key{Type: get[reflect.Type](k, "t"), Name: get[string](k, "name"), Group: get[string](k, "group")}
}

func get[T any](v reflect.Value, path ...string) T { return field(v, path...).Interface().(T) }

// field follows a path of fields through pointers and interfaces, and returns the last one ready to be set.
func field(v reflect.Value, path ...string) reflect.Value {
	for _, name := range path {
		for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
			v = v.Elem()
		}
		if !v.CanAddr() {
			copied := reflect.New(v.Type()).Elem()
			copied.Set(v)
			v = copied
		}
		found := v.FieldByName(name)
		if !found.IsValid() {
			panic(fmt.Sprintf("%s has no field %s", v.Type(), name))
		}
		v = reflect.NewAt(found.Type(), found.Addr().UnsafePointer()).Elem()
	}
	return v
}
