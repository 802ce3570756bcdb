// Package fxgraph records which of an application's functions fx calls, and whose results each one gets.
//
// fx.DotGraph cannot tell that. It spells types as text, without their scope or import path,
// and leaves out decorators and invokes. So the record is made by watching dig at work, through
// the unexported fields that internals.go names.
package fxgraph

import (
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/ctor"
)

// Graph is the record of one application. Apart from [Graph.Running], its methods are
// for the goroutine that runs fx.New, or for the time after that has returned.
type Graph struct {
	App *fx.App

	constructors []*function
	providers    map[ctor.Key][]*function // of all scopes
	announced    *function                // the one that dig is about to call
	running      atomic.Pointer[Call]
}

// Call is one call of a constructor, a decorator or an invoked function.
type Call struct {
	// Inputs are the calls that made its arguments. They all returned before it began.
	Inputs []*Call

	*function
}

type function struct {
	name      string
	signature reflect.Type
	scope     *scope // where its parameters are looked up
	provides  []ctor.Key
	done      *Call // nil until it has returned
}

// scope is an fx.Module, or the application itself.
type scope struct {
	dig        *dig.Scope
	parent     *scope
	providers  map[ctor.Key][]*function
	decorators map[ctor.Key]*function
}

// Running returns the call that is under way, or nil.
func (g *Graph) Running() *Call { return g.running.Load() }

// record stands between dig and every function that it calls in a scope.
func (g *Graph) record(in *scope, fn reflect.Value, call func()) {
	f := g.announced
	g.announced = nil
	if f == nil { // dig does not announce an invoke
		f = &function{signature: fn.Type(), scope: in}
	}
	c := &Call{function: f}
	for _, input := range ctor.Inputs(f.signature) {
		c.Inputs = f.scope.appendSources(c.Inputs, input.Key)
	}
	outer := g.running.Swap(c)
	defer g.running.Store(outer)
	call()
	f.done = c
}

// appendSources looks a key up as dig does. A function that has not returned has made
// nothing: a decorator that is building its own arguments, or a member of a soft group.
func (s *scope) appendSources(calls []*Call, key ctor.Key) []*Call {
	for at := s; at != nil; at = at.parent {
		if d := at.decorators[key]; d != nil && d.done != nil {
			return append(calls, d.done)
		}
	}
	for _, f := range s.visible(key) {
		if f.done != nil {
			calls = append(calls, f.done)
		}
	}
	return calls
}

// visible returns the nearest provider of a value, or all those of a group.
func (s *scope) visible(key ctor.Key) []*function {
	var all []*function
	for at := s; at != nil && (len(all) == 0 || key.Group != ""); at = at.parent {
		all = append(all, at.providers[key]...)
	}
	return all
}

// Provides lists what the called constructor provides. It is empty for a decorator and an invoke.
func (c *Call) Provides() []ctor.Key { return c.provides }

// Provider returns the call of the constructor that provides key, as seen from a call, which may
// be nil. known is false if there is no such constructor; the call is nil if it was never made.
func (g *Graph) Provider(key ctor.Key, from *Call) (_ *Call, known bool) {
	candidates := g.providers[key]
	if from != nil {
		if visible := from.scope.visible(key); len(visible) > 0 {
			candidates = visible
		}
	}
	if len(candidates) == 0 {
		return nil, false
	}
	return candidates[0].done, true
}

// Resolve gets a T from fx as if the running function had taken one, and the call that made it.
func Resolve[T any](g *Graph) (value T, source *Call, _ error) {
	running := g.Running()
	if running == nil {
		return value, nil, fmt.Errorf("a %s can be had only while fx calls a constructor", reflect.TypeFor[T]())
	}
	err := running.scope.dig.Invoke(func(found T) {
		value = found
		if inputs := g.Running().Inputs; len(inputs) > 0 {
			source = inputs[0]
		}
	})
	return value, source, err
}

// Missing lists the types that nothing provides, and that are needed, directly
// or through others, by a constructor which takes a root.
func (g *Graph) Missing(root reflect.Type) []string {
	var (
		lines []string
		seen  = map[*function]bool{}
		visit func(f *function)
	)
	visit = func(f *function) {
		if seen[f] {
			return
		}
		seen[f] = true
		for _, input := range ctor.Inputs(f.signature) {
			if input.Optional {
				continue
			}
			providers := f.scope.visible(input.Key)
			if len(providers) == 0 {
				lines = append(lines, fmt.Sprintf("%s needs %s, which nothing provides", f.name, input.Key))
			}
			for _, provider := range providers {
				visit(provider)
			}
		}
	}
	for _, f := range g.constructors {
		if slices.ContainsFunc(ctor.Inputs(f.signature), func(in ctor.Input) bool { return in.Type == root }) {
			visit(f)
		}
	}
	return lines
}
