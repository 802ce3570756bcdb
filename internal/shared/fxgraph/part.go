package fxgraph

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Declare notes the name of a service that something stands in for.
func (g *Graph) Declare(service string) { g.declared = append(g.declared, service) }

// Declares reports whether the application has a service of that name, constructed or not.
func (g *Graph) Declares(service string) bool {
	if slices.Contains(g.declared, service) {
		return true
	}
	invokes, _ := g.allInvokes() // without them, the caller reports the name
	return slices.ContainsFunc(invokes, func(i *invoke) bool { return i.has(Constructs(service)) })
}

// Part is a set of constructors.
type Part struct {
	graph     *Graph
	functions functionSet
}

// Holds reports whether key is provided, and only by constructors of the part that have not been called after all.
func (p Part) Holds(key ctor.Key) bool {
	if p.graph == nil {
		return false
	}
	providers := p.graph.providers[key]
	return len(providers) > 0 && !slices.ContainsFunc(providers, func(f *function) bool { return !p.functions[f] || f.done != nil })
}

// unneeded returns the candidates that no invoke needs. An [Eager] input does not count as needing a candidate.
func (g *Graph) unneeded(candidates functionSet) (Part, error) {
	roots, err := g.roots()
	needed := functionSet{}
	for _, root := range roots {
		g.reach(needed, root, func(input ctor.Input, source *function) bool { return candidates[source] && Has(input, Eager) })
	}
	rest := maps.Clone(candidates)
	maps.DeleteFunc(rest, func(f *function, _ bool) bool { return needed[f] })
	return Part{g, rest}, err
}

// KeepOnly takes away every invoke but those among the given options. It returns what nothing needs then.
func (g *Graph) KeepOnly(kept Options) (Part, error) {
	invokes, err := g.allInvokes()
	if err != nil {
		return Part{}, err
	}
	g.wanted = map[reflect.StructTag]bool{}
	g.command = true
	needed := functionSet{}
	rest := functionSet{}
	seen := map[identity]bool{}
	for _, i := range invokes {
		// The same option may be in the application too.
		if kept.invokes[i.origin] && !seen[i.identity] {
			seen[i.identity] = true
			g.reach(needed, &i.function, nil)
		} else {
			i.skip()
		}
	}
	for _, f := range g.constructors {
		rest[f] = !needed[f]
	}
	return Part{g, rest}, nil
}

// OnlyFor returns what functions of these types would need, and no invoke does.
func (g *Graph) OnlyFor(signatures []reflect.Type) (Part, error) {
	roots, err := g.roots()
	theirs, needed := functionSet{}, functionSet{}
	for _, signature := range signatures {
		g.reach(theirs, &function{signature: signature, scope: g.root}, nil)
	}
	for _, root := range roots {
		g.reach(needed, root, nil)
	}
	maps.DeleteFunc(theirs, func(f *function, _ bool) bool { return needed[f] })
	return Part{g, theirs}, err
}

// Needed reports whether anything needs a constructor for more than its [Eager] inputs, its groups and the keys given.
func (g *Graph) Needed(c Constructor, butFor []ctor.Key) (bool, error) {
	roots, err := g.roots()
	needed := functionSet{}
	for _, root := range roots {
		g.reach(needed, root, func(input ctor.Input, source *function) bool {
			return source == c.function && (input.Group != "" || slices.Contains(butFor, input.Key))
		})
	}
	return needed[c.function], err
}

// Prune leaves constructors out of the application, and returns what it has left out.
// A constructor that the rest of the application still needs stays in.
//
//	alone      are left out, but not what they need
//	withNeeds  are left out along with what they need
//	followers  are left out like withNeeds, but only if they need something that goes with withNeeds
//
// So a follower never keeps in the application what would be left out without it.
func (g *Graph) Prune(alone, withNeeds, followers []Constructor) (Part, error) {
	candidates := functionSet{}
	for _, c := range withNeeds {
		g.reach(candidates, c.function, nil)
	}
	if err := g.addFollowers(candidates, followers); err != nil {
		return Part{}, err
	}
	for _, c := range alone {
		candidates[c.function] = true
	}
	part, err := g.unneeded(candidates)
	if err != nil {
		return part, err
	}
	g.wanted = map[reflect.StructTag]bool{}
	for _, i := range g.invokes {
		if i.has(Eager) && g.asksOnlyFor(&i.function, part.functions) {
			i.skip()
		}
	}
	for f := range part.functions {
		if err := g.Withdraw(Constructor{f}, nil); err != nil {
			return part, err
		}
	}
	return part, nil
}

func (g *Graph) addFollowers(candidates functionSet, followers []Constructor) error {
	trial := maps.Clone(candidates)
	for _, c := range followers {
		trial[c.function] = true
	}
	unneeded, err := g.unneeded(trial)
	var following []*function
	for _, c := range followers {
		needs := functionSet{}
		g.reach(needs, c.function, nil)
		for f := range needs {
			if candidates[f] && unneeded.functions[f] {
				following = append(following, c.function)
			}
		}
	}
	for _, f := range following {
		g.reach(candidates, f, nil)
	}
	return err
}

// asksOnlyFor reports whether a function asks for some of a set, and for nothing else that would be constructed.
func (g *Graph) asksOnlyFor(f *function, set functionSet) bool {
	var providers []*function
	for _, input := range ctor.Inputs(f.signature) {
		providers = append(providers, f.scope.visible(input.Key)...)
	}
	return len(providers) > 0 && !slices.ContainsFunc(providers, func(p *function) bool { return !set[p] })
}

// IsReplaced reports whether a key has a stand-in.
func (g *Graph) IsReplaced(key ctor.Key) bool {
	_, replaced := g.replaced[key]
	return replaced
}

// Asked reports whether anything has asked for a key that has been replaced.
func (g *Graph) Asked(key ctor.Key) bool { return g.replaced[key] }

// Want says that a service has been constructed, which is to start after others. See [Graph.Complete].
func (g *Graph) Want(service string, after []string) {
	if g.wanted == nil { // nothing is left out
		return
	}
	g.wanted[Completes(service)] = true
	for _, name := range after {
		g.wanted[Constructs(strings.TrimLeft(name, "*"))] = true
	}
}

// Complete runs the invokes that were left out, and that the services which have been constructed need after all.
// byName holds the keys that construct services for which there is no invoke, such as a registry's entries.
func (g *Graph) Complete(byName map[string][]ctor.Key) error {
	byTag := map[reflect.StructTag][]ctor.Key{}
	for name, keys := range byName {
		byTag[Constructs(name)] = keys
	}
	for done := map[reflect.StructTag]bool{}; len(done) < len(g.wanted); {
		for _, tag := range slices.Sorted(maps.Keys(g.wanted)) {
			if done[tag] {
				continue
			}
			done[tag] = true
			if err := g.bringBack(tag, byTag[tag]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (g *Graph) bringBack(tag reflect.StructTag, keys []ctor.Key) error {
	for _, key := range keys {
		in := ctor.Object[fx.In](ctor.Field(0, key.Type, ctor.Tag("name", key.Name)))
		if err := g.root.dig.Invoke(ctor.Make([]reflect.Type{in}, in, 0, nil)); err != nil {
			return err
		}
	}
	for _, i := range g.invokes {
		if i.skipped == nil || !i.has(tag) {
			continue
		}
		target := i.skipped
		i.skipped = nil
		if err := i.scope.dig.Invoke(target); err != nil {
			return err
		}
	}
	return nil
}

// IsPartial reports whether a part of the application is left out or replaced.
func (g *Graph) IsPartial() bool { return g.wanted != nil || len(g.replaced) > 0 }

// IsCommand reports whether only what a command needs is built.
func (g *Graph) IsCommand() bool { return g.command }

// IsAsWritten reports whether the application is just what its options say.
func (g *Graph) IsAsWritten() bool { return !g.IsPartial() && !g.extended }
