// Package fxgraph records which of an application's functions fx calls, and whose results each one gets.
//
// fx.DotGraph cannot tell that. It spells types as text, without their scope or import path,
// and leaves out decorators and invokes. So the record is made by watching dig at work, through
// unexported fields, which only the files named *_unsafe.go touch.
//
// Two hooks in dig make the record. Just before dig calls a constructor or a decorator, its callback
// announces which function that is. Then dig's invoker, which has been wrapped, notes a [Call], and looks up
// the function's parameters as dig has done. For NewOrders(*Store), the call's Inputs hold the call of NewStore.
//
// The same record answers what a function needs before it is called. That lets a command
// or a test leave out a part of the application; see [Graph.KeepOnly] and [Graph.Prune].
package fxgraph

import (
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"

	"go.uber.org/dig"
	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Graph is the record of one application. Apart from [Graph.Running], its methods are
// for the goroutine that runs fx.New, or for the time after that has returned.
type Graph struct {
	App *fx.App
	// Events is where fx would tell of its hooks. It no longer does, since its only hooks are the supervisor's.
	Events fxevent.Logger

	// OnDemand, if set, tells the types that are provided once something asks for them.
	OnDemand func(reflect.Type) bool

	root         *scope
	scopes       map[*dig.Scope]*scope
	constructors []*function
	providers    map[ctor.Key][]*function // of all scopes
	announced    *function                // the function that dig is about to call
	running      atomic.Pointer[Call]
	calls        []*Call
	sealed       bool // the application has been constructed
	extended     bool // by Provide
	command      bool // KeepOnly has been called
	watcher      watcher

	invokes []*invoke // nil until they are needed
	// replaced holds the keys that have a stand-in, and whether anything has asked for it.
	replaced map[ctor.Key]bool
	// wanted holds the tags of the invokes that must run after all, if they have been left out.
	wanted   map[reflect.StructTag]bool
	declared []string
}

// Call is one call of a constructor, a decorator or an invoked function.
type Call struct {
	// Inputs are the calls that made its arguments. They all returned before it began.
	Inputs []*Call
	// Unbuilt are its optional inputs that got nothing, though they have a constructor.
	Unbuilt []ctor.Input
	// Late is set if it is made while the application runs. Replaces is then the call whose results it is to replace, if any.
	Late     bool
	Replaces *Call

	*function
}

type function struct {
	source
	digLocation reflect.Value
	node        uintptr // the address of dig's node; 0 for an invoke
	signature   reflect.Type
	scope       *scope // where its parameters are looked up
	provides    []ctor.Key
	done        *Call // nil until it has returned
}

// source is where a function is written.
type source struct {
	name     string
	location string // file and line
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
		if g.IsReplaced(input.Key) {
			g.replaced[input.Key] = true
		}
		known := len(c.Inputs)
		c.Inputs = g.appendSources(c.Inputs, f.scope, input.Key)
		gotNothing := input.Optional && input.Group == "" && len(c.Inputs) == known
		if gotNothing && len(g.makers(f.scope, input.Key)) > 0 {
			c.Unbuilt = append(c.Unbuilt, input)
		}
	}
	if !g.sealed {
		g.calls = append(g.calls, c)
	}
	outer := g.running.Swap(c)
	defer g.running.Store(outer)
	call()
	f.done = c
}

// appendSources looks a key up as dig does. A function that has not returned has made
// nothing: a decorator that is building its own arguments, or a member of a soft group.
func (g *Graph) appendSources(calls []*Call, s *scope, key ctor.Key) []*Call {
	for at := s; at != nil; at = at.parent {
		if d := at.decorators[key]; d != nil && d.done != nil {
			return append(calls, d.done)
		}
	}
	for _, f := range g.makers(s, key) {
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

// Calls returns the calls that have been made, in order.
func (g *Graph) Calls() []*Call { return g.calls }

// Name names the called function. It is empty for an invoke.
func (c *Call) Name() string { return c.name }

// Takes reports whether the function asks for a t.
func (f *function) Takes(t reflect.Type) bool {
	return slices.ContainsFunc(ctor.Inputs(f.signature), func(in ctor.Input) bool { return in.Type == t })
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
