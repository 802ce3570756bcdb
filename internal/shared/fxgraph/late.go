package fxgraph

import (
	"reflect"
	"runtime"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Seal says that the application has been constructed. Calls are no longer kept.
func (g *Graph) Seal() { g.sealed = true }

// Wants lists what the called function asks fx for.
func (f *function) Wants() []ctor.Input { return ctor.Inputs(f.signature) }

// Describe names the called function for an error.
func (c *Call) Describe() string {
	if c.name == "" {
		return "an invoked function, a " + c.signature.String() + ","
	}
	return c.name
}

// AllWants lists what every constructor, decorator and invoke asks for.
func (g *Graph) AllWants() ([]ctor.Input, error) {
	functions, err := g.roots()
	functions = append(functions, g.constructors...)
	for _, s := range g.scopes {
		for _, d := range s.decorators {
			functions = append(functions, d)
		}
	}
	var all []ctor.Input
	for _, f := range functions {
		all = append(all, f.Wants()...)
	}
	return all, err
}

// Decorators names, for each key that is decorated in any module, a decorator.
func (g *Graph) Decorators() map[ctor.Key]string {
	names := map[ctor.Key]string{}
	for _, s := range g.scopes {
		for key, d := range s.decorators {
			names[key] = "the decorator " + d.name
		}
	}
	return names
}

// Reaches reports whether any function that is needed to build from takes an input that matches.
// It does not follow or match [ByName] inputs.
func (g *Graph) Reaches(from ctor.Input, matches func(ctor.Input) bool) bool {
	found := false
	for _, source := range g.sources(&function{scope: g.root}, from) {
		g.reach(functionSet{}, source, func(input ctor.Input, _ *function) bool {
			byName := Has(input, ByName)
			found = found || !byName && matches(input)
			return byName
		})
	}
	return found
}

// Captured is a value of the graph, or why there is none.
type Captured struct {
	Value   reflect.Value
	Sources []*Call
	Err     error
	// Missing is set if nothing provides it, or something that it needs.
	Missing bool
}

// Capture gets a value as the root module would.
func (g *Graph) Capture(input ctor.Input) (c Captured) {
	t, tag := input.Type, ctor.Tag("name", input.Name)
	if input.Group != "" {
		t, tag = reflect.SliceOf(t), input.Tag
	}
	in := ctor.Object[fx.In](ctor.Field(0, t, tag))
	if gaps := g.GapsOf("it", reflect.FuncOf([]reflect.Type{in}, nil, false)); len(gaps) > 0 {
		return Captured{Err: gaps[0], Missing: true}
	}
	c.Err = g.root.dig.Invoke(ctor.Make([]reflect.Type{in}, in, 0, func(args []reflect.Value, _ reflect.Value) error {
		c.Value, c.Sources = args[0].Field(1), g.Running().Inputs
		return nil
	}))
	return c
}

// NewLateCall returns the record for a constructor that is to be called while the application runs.
func (g *Graph) NewLateCall(provides ctor.Key, inputs []*Call, replaces *Call) *Call {
	f := &function{source: source{name: provides.Name}, signature: reflect.TypeFor[func()](), scope: g.root, provides: []ctor.Key{provides}}
	return &Call{Inputs: inputs, Late: true, Replaces: replaces, function: f}
}

// Make has a late call be the running one during construct.
//
//go:noinline
func (g *Graph) Make(c *Call, construct func() error) error {
	g.running.Store(c)
	defer g.running.CompareAndSwap(c, nil)
	return construct()
}

// InLateCall reports whether the caller is within [Graph.Make], and not just beside it on another goroutine.
func (g *Graph) InLateCall() bool {
	if g.Running() == nil {
		return false
	}
	var pcs [128]uintptr
	making := reflect.ValueOf((*Graph).Make).Pointer()
	return slices.ContainsFunc(pcs[:runtime.Callers(2, pcs[:])], func(pc uintptr) bool { return runtime.FuncForPC(pc-1).Entry() == making })
}
