package fxgraph

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Constructor is a function that was given to fx.Provide, whether or not it has been called.
type Constructor struct{ *function }

// Constructors returns the constructors that provide one of the keys, or all constructors if no key is given.
func (g *Graph) Constructors(keys ...ctor.Key) []Constructor {
	functions := g.constructors
	if len(keys) > 0 {
		functions = nil
	}
	for _, key := range keys {
		functions = append(functions, g.providers[key]...)
	}
	all := make([]Constructor, len(functions))
	for i, f := range functions {
		all[i] = Constructor{f}
	}
	return all
}

// Keys lists what the constructor provides.
func (c Constructor) Keys() []ctor.Key { return c.provides }

// Call is nil if the constructor has not been called.
func (c Constructor) Call() *Call { return c.done }

// Location is the constructor's file and line. It is empty if the function is made by reflection, as for fx.Supply.
func (c Constructor) Location() string {
	if strings.HasPrefix(c.name, `"reflect".`) {
		return ""
	}
	return c.location
}

// makers returns the constructors that dig would call for key.
func (g *Graph) makers(from *scope, key ctor.Key) []*function {
	if g.IsReplaced(key) {
		return nil
	}
	return from.visible(key)
}

// sources returns the decorators and constructors that dig would call for one of f's inputs. It is nil if nothing provides it.
func (g *Graph) sources(f *function, input ctor.Input) []*function {
	all := []*function{}
	for at := f.scope; at != nil; at = at.parent {
		// The decorators further up are this decorator's own sources, if it asks for the key at all.
		if d := at.decorators[input.Key]; d != nil && d != f {
			return append(all, d)
		}
	}
	if g.IsReplaced(input.Key) || input.Soft {
		return all
	}
	return f.scope.visible(input.Key)
}

// functionSet is a part of the graph.
type functionSet map[*function]bool

// reach adds f and all that it needs to a set. It passes over the sources for which skip, which may be nil, is true.
func (g *Graph) reach(set functionSet, f *function, skip func(ctor.Input, *function) bool) {
	if set[f] {
		return
	}
	set[f] = true
	for _, input := range ctor.Inputs(f.signature) {
		for _, source := range g.sources(f, input) {
			if skip == nil || !skip(input, source) {
				g.reach(set, source, skip)
			}
		}
	}
}

// roots returns the invokes that have not been left out.
func (g *Graph) roots() (functions []*function, _ error) {
	invokes, err := g.allInvokes()
	for _, i := range invokes {
		if i.skipped == nil {
			functions = append(functions, &i.function)
		}
	}
	return functions, err
}

// CheckGroup refuses members of an fx group that are of another type than its own. fx would leave them out without a word.
func (g *Graph) CheckGroup(group string, want reflect.Type) error {
	var errs []error
	for _, f := range g.constructors {
		for _, key := range f.provides {
			if key.Group == group && key.Type != want {
				errs = append(errs, fmt.Errorf("%s puts a %s into the group %q, whose members are of the type %s; return that type", f.name, key.Type, group, want))
			}
		}
	}
	return errors.Join(errs...)
}
