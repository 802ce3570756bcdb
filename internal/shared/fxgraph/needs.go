package fxgraph

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Constructor is a function that was given to fx.Provide, whether or not it has been called.
type Constructor struct{ *function }

// Constructors returns all of them, or only those that provide one of the keys.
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
		// Those further up are its own sources, if it asks for the key at all.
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

// Gap is something that a function needs, and that nothing provides.
type Gap struct {
	Function string
	// Invoked is set if the function is no constructor or decorator.
	Invoked bool
	Key     ctor.Key
	// Hint says under which other names the type is provided, if any.
	Hint string
}

func (gap Gap) Error() string {
	return fmt.Sprintf("%s needs %s, which nothing provides%s", gap.Function, gap.Key, gap.Hint)
}

// gaps lists what the functions lack, directly or through others.
func (g *Graph) gaps(functions ...*function) []Gap {
	var (
		found []Gap
		seen  = functionSet{}
		visit func(f *function)
	)
	visit = func(f *function) {
		if seen[f] {
			return
		}
		seen[f] = true
		for _, input := range ctor.Inputs(f.signature) {
			if input.Optional && input.Group == "" {
				continue
			}
			sources := g.sources(f, input)
			if sources == nil && !input.Optional && (g.OnDemand == nil || !g.OnDemand(input.Type)) {
				found = append(found, Gap{f.name, f.node == 0, input.Key, g.otherNames(f, input.Key)})
			}
			for _, source := range sources {
				visit(source)
			}
		}
	}
	for _, f := range functions {
		visit(f)
	}
	return found
}

// GapsOfTakers lists what the constructors that take a t lack.
func (g *Graph) GapsOfTakers(t reflect.Type) []Gap {
	return g.gaps(slices.DeleteFunc(slices.Clone(g.constructors), func(f *function) bool { return !f.Takes(t) })...)
}

// GapsBehind lists what the constructor of one of a call's inputs lacks.
func (g *Graph) GapsBehind(c *Call, key ctor.Key) []Gap { return g.gaps(g.makers(c.scope, key)...) }

// GapsOf lists what a function would lack if the root module invoked it.
func (g *Graph) GapsOf(name string, signature reflect.Type) []Gap {
	return g.gaps(&function{source: source{name: name}, signature: signature, scope: g.root})
}

// Gaps lists what the invokes lack, apart from those that are left out.
func (g *Graph) Gaps() ([]Gap, error) {
	roots, err := g.roots()
	return g.gaps(roots...), err
}

func (g *Graph) roots() (functions []*function, _ error) {
	invokes, err := g.allInvokes()
	for _, i := range invokes {
		if i.skipped == nil {
			functions = append(functions, &i.function)
		}
	}
	return functions, err
}

// otherNames is the hint for a key that is missing.
func (g *Graph) otherNames(from *function, missing ctor.Key) string {
	if len(g.providers[missing]) > 0 {
		return "; it is private to another module"
	}
	var tags []string
	for key, providers := range g.providers {
		switch {
		case key.Type != missing.Type || len(providers) == 1 && providers[0] == from:
		case key.Name != "":
			tags = append(tags, "`name:"+strconv.Quote(key.Name)+"`")
		case key.Group != "":
			tags = append(tags, "`group:"+strconv.Quote(key.Group)+"`")
		default:
			tags = append(tags, "no tag")
		}
	}
	if len(tags) == 0 {
		return ""
	}
	const most = 6
	slices.Sort(tags)
	return "; that type is provided with " + strings.Join(tags[:min(len(tags), most)], ", ") + ", so ask for it in the same way, in an fx.In or with fx.ParamTags"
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
