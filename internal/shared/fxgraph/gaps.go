package fxgraph

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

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
			if sources == nil && !input.Optional && !g.isOnDemand(input.Type) {
				found = append(found, Gap{Function: f.name, Invoked: f.node == 0, Key: input.Key, Hint: g.otherNames(f, input.Key)})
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

func (g *Graph) isOnDemand(t reflect.Type) bool { return g.OnDemand != nil && g.OnDemand(t) }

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
