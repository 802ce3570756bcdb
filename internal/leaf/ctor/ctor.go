// Package ctor holds fxkit's reflection on constructors: it takes them apart and makes new ones, at start-up.
package ctor

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"

	"go.uber.org/dig"
	"go.uber.org/fx"
)

// Func is a user's constructor.
type Func struct {
	// Params leaves out a variadic parameter, for which fx passes nothing.
	Params []reflect.Type
	// Result is the type of the first result.
	Result reflect.Type
	// PC is the address of the user's function, for fx's errors.
	PC uintptr

	fn      reflect.Value
	written reflect.Type   // before any annotation
	results []reflect.Type // without the error
}

// Inspect accepts a function that returns one value and perhaps an error, or fx.Annotate of one.
func Inspect(constructor any) (Func, error) {
	f, err := unwrap(constructor)
	switch {
	case errors.Is(err, errNoFunction):
		return Func{}, fmt.Errorf("the constructor is a %T, not a function", constructor)
	case err != nil:
		return Func{}, err
	case len(f.results) != 1 || f.Result == reflect.TypeFor[error]() || dig.IsOut(f.Result):
		return Func{}, fmt.Errorf("the constructor must return one plain value and perhaps an error, but is a %s", f.written)
	}
	return f, nil
}

// InspectAny accepts every constructor that fx.Provide does.
func InspectAny(constructor any) (Func, error) {
	f, err := unwrap(modernize(constructor))
	switch {
	case errors.Is(err, errNoFunction):
		return Func{}, fmt.Errorf("it takes a constructor function, not a %T", constructor)
	case err != nil:
		return Func{}, err
	case len(f.results) == 0:
		return Func{}, fmt.Errorf("the constructor, a %s, returns no value", f.written)
	}
	return f, nil
}

// Signature returns the type of the function that fx calls for a target of fx.Provide,
// fx.Decorate or fx.Invoke, or nil if fx will refuse the target.
func Signature(target any) reflect.Type {
	f, err := unwrap(modernize(target))
	if err != nil {
		return nil
	}
	return f.fn.Type()
}

// MayProvide is false if a target cannot provide a t. It saves building the target's annotations, which is slow.
func MayProvide(target any, t reflect.Type) bool {
	fn := reflect.ValueOf(target)
	if fn.Kind() == reflect.Struct && fn.FieldByName("Target").Kind() == reflect.Interface {
		fn = fn.FieldByName("Target").Elem()
	}
	if fn.Kind() != reflect.Func || t.Kind() == reflect.Interface { // fx.As can give any interface
		return true
	}
	return slices.ContainsFunc(Outputs(fn.Type()), func(key Key) bool { return key.Type == t })
}

// modernize turns an fx.Annotated into its equal from fx.Annotate.
func modernize(constructor any) any {
	if old, ok := constructor.(fx.Annotated); ok {
		return fx.Annotate(old.Target, fx.ResultTags(fmt.Sprintf("name:%q group:%q", old.Name, old.Group)))
	}
	return constructor
}

var errNoFunction = errors.New("not a function")

// unwrap finds the plain function behind a constructor.
func unwrap(constructor any) (Func, error) {
	fn := reflect.ValueOf(constructor)
	written := fn
	if fn.Kind() == reflect.Struct {
		// fx.Annotate returns one of two unexported types: an error, or one with a Build method on its pointer.
		annotated := reflect.New(fn.Type())
		annotated.Elem().Set(fn)
		if err, failed := reflect.TypeAssert[error](annotated); failed {
			return Func{}, err
		}
		if builder, ok := reflect.TypeAssert[interface{ Build() (any, error) }](annotated); ok {
			built, err := builder.Build()
			if err != nil {
				return Func{}, err
			}
			fn, written = reflect.ValueOf(built), fn.FieldByName("Target").Elem()
		}
	}
	if fn.Kind() != reflect.Func || fn.IsNil() {
		return Func{}, errNoFunction
	}
	f := Func{Params: params(fn.Type()), PC: written.Pointer(), fn: fn, written: written.Type(), results: slices.Collect(fn.Type().Outs())}
	if last := len(f.results) - 1; last >= 0 && f.results[last] == reflect.TypeFor[error]() {
		f.results = f.results[:last]
	}
	if len(f.results) > 0 {
		f.Result = f.results[0]
	}
	return f, nil
}

func params(fn reflect.Type) []reflect.Type {
	all := slices.Collect(fn.Ins())
	if fn.IsVariadic() {
		return all[:len(all)-1]
	}
	return all
}

// Call calls the constructor, and returns its first result.
func (f Func) Call(args []reflect.Value) (reflect.Value, error) {
	out, err := f.call(args)
	return out[0], err
}

func (f Func) call(args []reflect.Value) ([]reflect.Value, error) {
	out := f.fn.Call(args)
	if len(out) == len(f.results) {
		return out, nil
	}
	err, _ := reflect.TypeAssert[error](out[len(f.results)])
	return out[:len(f.results)], err
}

// Field returns the i-th field for [Object].
func Field(i int, t reflect.Type, tag reflect.StructTag) reflect.StructField {
	return reflect.StructField{Name: "F" + strconv.Itoa(i), Type: t, Tag: tag}
}

// Tag returns a tag such as name:"db".
func Tag(key, value string) reflect.StructTag {
	return reflect.StructTag(key + ":" + strconv.Quote(value))
}

// Object returns an fx.In or an fx.Out. The given fields start at index 1.
func Object[T fx.In | fx.Out](fields ...reflect.StructField) reflect.Type {
	marker := reflect.StructField{Name: reflect.TypeFor[T]().Name(), Type: reflect.TypeFor[T](), Anonymous: true}
	return reflect.StructOf(append([]reflect.StructField{marker}, fields...))
}

// Make returns a constructor of out. body fills it in, and may be nil. If pc is
// set, fx's errors about the constructor point there.
func Make(in []reflect.Type, out reflect.Type, pc uintptr, body func(args []reflect.Value, out reflect.Value) error) any {
	t := reflect.FuncOf(in, []reflect.Type{out, reflect.TypeFor[error]()}, false)
	fn := reflect.MakeFunc(t, func(args []reflect.Value) []reflect.Value {
		result := reflect.New(out).Elem()
		var err error
		if body != nil {
			err = body(args, result)
		}
		return []reflect.Value{result, reflect.ValueOf(&err).Elem()}
	}).Interface()
	return locate(fn, pc)
}

// Tagged returns fn with a tag on each parameter. Unlike fx.ParamTags, it also takes tags that fx does not know.
func Tagged(fn any, tags ...reflect.StructTag) any {
	target := reflect.ValueOf(fn)
	fields := make([]reflect.StructField, len(tags))
	for i, tag := range tags {
		fields[i] = Field(i, target.Type().In(i), tag)
	}
	t := reflect.FuncOf([]reflect.Type{Object[fx.In](fields...)}, slices.Collect(target.Type().Outs()), false)
	return reflect.MakeFunc(t, func(in []reflect.Value) []reflect.Value {
		args := make([]reflect.Value, len(tags))
		for i := range args {
			args[i] = in[0].Field(1 + i)
		}
		return target.Call(args)
	}).Interface()
}

// locate makes fx's errors about fn point at pc, if that is set.
func locate(fn any, pc uintptr) any {
	if pc == 0 {
		return fn
	}
	annotated := reflect.ValueOf(fx.Annotate(fn))
	located := reflect.New(annotated.Type()).Elem()
	located.Set(annotated)
	if field := located.FieldByName("FuncPtr"); field.CanSet() {
		field.SetUint(uint64(pc))
	}
	return located.Interface()
}
