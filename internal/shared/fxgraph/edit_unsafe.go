package fxgraph

import (
	"reflect"
	"slices"

	"go.uber.org/dig"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Replace gives value to all that ask for key from now on, in place of what its constructor would.
// Unlike fx.Replace it is no decorator, so the application's own decorators get the value and wrap it.
func (g *Graph) Replace(key ctor.Key, value any) (err error) {
	defer catch(&err)
	g.replaced[key] = false
	// A decorator that does not take the value, as from fx.Replace, would hide the stand-in.
	if d := g.root.decorators[key]; d != nil && !d.Takes(key.Type) {
		delete(g.root.decorators, key)
		decorators := field(reflect.ValueOf(g.root.dig), "decorators")
		decorators.SetMapIndex(digKey(key, decorators), reflect.Value{})
	}
	return g.Override(key, value)
}

// Override changes the value under key, but not what those who take it depend on.
// It is for a value that has been constructed and decorated already.
func (g *Graph) Override(key ctor.Key, value any) (err error) {
	defer catch(&err)
	values := field(reflect.ValueOf(g.root.dig), "decoratedValues")
	values.SetMapIndex(digKey(key, values), reflect.ValueOf(typed(key.Type, value)))
	return nil
}

func typed(t reflect.Type, value any) reflect.Value {
	v := reflect.New(t).Elem()
	if value != nil {
		v.Set(reflect.ValueOf(value))
	}
	return v
}

// Withdraw keeps the groups that a constructor is in from calling it. If standIn is not nil, it takes the place in each.
func (g *Graph) Withdraw(c Constructor, standIn any) (err error) {
	defer catch(&err)
	for _, key := range c.provides {
		for s := c.scope; s != nil && key.Group != ""; s = s.parent {
			if slices.Contains(s.providers[key], c.function) {
				s.withdraw(c.function, key, standIn)
			}
		}
	}
	return nil
}

func (s *scope) withdraw(f *function, key ctor.Key, standIn any) {
	s.providers[key] = slices.DeleteFunc(s.providers[key], func(other *function) bool { return other == f })
	providers := field(reflect.ValueOf(s.dig), "providers")
	k := digKey(key, providers)
	others := reflect.Zero(providers.Type().Elem())
	for _, node := range providers.MapIndex(k).Seq2() {
		if node.Pointer() != f.node {
			others = reflect.Append(others, node)
		}
	}
	providers.SetMapIndex(k, others)
	if standIn == nil {
		return
	}
	groups := field(reflect.ValueOf(s.dig), "groups")
	var members []reflect.Value
	if present := groups.MapIndex(k); present.IsValid() {
		members = present.Interface().([]reflect.Value)
	}
	groups.SetMapIndex(k, reflect.ValueOf(append(members, typed(key.Type, standIn))))
}

// ValueType returns the dynamic type of what a constructor has made under a key that is no group, or else the key's.
func (c Constructor) ValueType(key ctor.Key) reflect.Type {
	for s := c.scope; s != nil && c.done != nil && key.Type.Kind() == reflect.Interface; s = s.parent {
		values := field(reflect.ValueOf(s.dig), "values")
		if found := values.MapIndex(digKey(key, values)); found.IsValid() {
			if v := found.Interface().(reflect.Value); v.Kind() != reflect.Interface {
				return v.Type()
			} else if !v.IsNil() {
				return v.Elem().Type()
			}
			break
		}
	}
	return key.Type
}

// invoke is a function that was given to fx.Invoke.
type invoke struct {
	function
	identity
	// target is the slot from which fx takes it when its turn comes.
	target reflect.Value
	// skipped is its target, while that has been taken away.
	skipped any
}

// identity tells which call of fx.Invoke a function comes from, and which of its arguments it is.
type identity struct {
	origin uintptr
	value  any
}

func (g *Graph) allInvokes() (_ []*invoke, err error) {
	defer catch(&err)
	if g.invokes == nil {
		g.readInvokes(field(reflect.ValueOf(g.App), "root"))
	}
	return g.invokes, nil
}

func (g *Graph) readInvokes(module reflect.Value) {
	for _, child := range field(module, "modules").Seq2() {
		g.readInvokes(child)
	}
	in := g.root
	if theirs, ok := field(module, "scope").Interface().(*dig.Scope); ok {
		in = g.scopes[theirs]
	}
	for _, item := range field(module, "invokes").Seq2() {
		target := field(item, "Target")
		if signature := ctor.Signature(target.Interface()); signature != nil {
			f := function{source: source{name: "an invoked function"}, signature: signature, scope: in}
			if stack := field(item, "Stack"); stack.Len() > 0 {
				f.name = "a function that " + get[string](stack.Index(0), "Function") + " invokes"
			}
			id := identity{field(item, "Stack").Pointer(), ctor.Identity(target.Interface())}
			g.invokes = append(g.invokes, &invoke{function: f, identity: id, target: target})
		}
	}
}

func (i *invoke) skip() {
	if i.skipped == nil {
		i.skipped = i.target.Interface()
		i.target.Set(reflect.ValueOf(func() {}))
	}
}

// Cycle describes the constructors in one of dig's errors about a cycle, each as "what (function)".
func Cycle(cause error) (steps []string, err error) {
	defer catch(&err)
	for _, entry := range field(reflect.ValueOf(cause), "Path").Seq2() {
		step := shortName(get[string](entry, "Func", "Package"), get[string](entry, "Func", "Name"))
		if made := ctor.Outputs(get[reflect.Type](entry, "Key", "t")); len(made) > 0 {
			step = made[0].String() + " (" + step + ")"
		}
		steps = append(steps, step)
	}
	return steps, nil
}
