package ctor

import (
	"reflect"
	"slices"
	"strings"

	"go.uber.org/fx"
)

// Eager returns a constructor that stands in for f, and a function for fx.Invoke that asks
// for its results, with tag on each field. The constructor also takes a D from fx, and leaves calling f to body.
func Eager[D any](f Func, tag reflect.StructTag, body func(D, *Invocation) error) (constructor, demand any) {
	results := slices.Clone(f.results)
	var wanted []reflect.StructField
	for _, t := range results {
		wanted = appendWanted(wanted, t, "")
	}
	if len(wanted) == 0 {
		// All its results go into groups, and to ask for one of those would cost as much as the group
		// is long. So it gets a group of its own.
		own := Tag("group", ownGroup(&f))
		results = append(results, Object[fx.Out](Field(0, reflect.TypeFor[marker](), own)))
		wanted = append(wanted, Field(0, reflect.TypeFor[[]marker](), own))
	}
	for i := range wanted {
		wanted[i].Tag += " " + tag
	}
	signature := reflect.FuncOf(append(slices.Clone(f.Params), reflect.TypeFor[D]()), append(results, reflect.TypeFor[error]()), false)
	wrapper := reflect.MakeFunc(signature, func(args []reflect.Value) []reflect.Value {
		extra, _ := reflect.TypeAssert[D](args[len(f.Params)])
		call := &Invocation{f: &f, args: args[:len(f.Params)]}
		err := body(extra, call)
		out := call.results
		for _, t := range results[len(out):] {
			out = append(out, reflect.Zero(t))
		}
		return append(out, reflect.ValueOf(&err).Elem())
	})
	ask := reflect.MakeFunc(reflect.FuncOf([]reflect.Type{Object[fx.In](wanted...)}, nil, false), func([]reflect.Value) []reflect.Value { return nil })
	return locate(wrapper.Interface(), f.PC), ask.Interface()
}

type marker struct{}

// appendWanted adds an fx.In field for each part of a result that can be asked for alone.
func appendWanted(fields []reflect.StructField, t reflect.Type, tag reflect.StructTag) []reflect.StructField {
	switch {
	case t == reflect.TypeFor[fx.Out](), tag.Get("group") != "":
		return fields
	case !isOut(t):
		return append(fields, Field(len(fields), t, Tag("name", tag.Get("name"))))
	}
	for f := range t.Fields() {
		fields = appendWanted(fields, f.Type, f.Tag)
	}
	return fields
}

// FirstType returns the type of the first value that f provides, which may be a field of an fx.Out.
func (f Func) FirstType() reflect.Type {
	t := f.Result
	for isOut(t) && t.NumField() > 1 {
		t = t.Field(1).Type
	}
	return t
}

// Invocation is a call of a constructor whose arguments fx has supplied.
type Invocation struct {
	f             *Func
	args, results []reflect.Value
}

// ReplaceArgs passes each argument that is a *T, and not nil, through replace.
func ReplaceArgs[T any](call *Invocation, replace func(*T) *T) {
	for i, arg := range call.args {
		if arg.Type() == reflect.TypeFor[*T]() && !arg.IsNil() {
			call.args[i] = reflect.ValueOf(replace(arg.Interface().(*T)))
		}
	}
}

// Call calls the constructor. It returns each value that this provides once, however many types it is provided as.
func (call *Invocation) Call() ([]any, error) {
	var err error
	call.results, err = call.f.call(call.args)
	if err != nil {
		return nil, err
	}
	if len(call.results) == 1 && !isOut(call.f.Result) {
		return []any{call.results[0].Interface()}, nil
	}
	values := valueSet{seen: map[any]bool{}}
	for _, result := range call.results {
		values.add(result)
	}
	return values.list, nil
}

type valueSet struct {
	list []any
	seen map[any]bool
}

func (s *valueSet) add(v reflect.Value) {
	if !isOut(v.Type()) {
		value := v.Interface()
		if id := Identity(value); !s.seen[id] {
			s.seen[id] = true
			s.list = append(s.list, value)
		}
		return
	}
	for f, field := range v.Fields() {
		switch {
		case f.Type == reflect.TypeFor[fx.Out]():
		case strings.Contains(f.Tag.Get("group"), ",flatten"):
			for _, item := range field.Seq2() {
				s.add(item)
			}
		default:
			s.add(field)
		}
	}
}
