// Package ctor takes fx constructors apart and makes new ones, at start-up.
package ctor

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"

	"go.uber.org/dig"
	"go.uber.org/fx"
)

// Func is a user's constructor of one value.
type Func struct {
	// Params leaves out a variadic parameter, for which fx passes nothing.
	Params []reflect.Type
	Result reflect.Type
	// PC is the address of the user's function, for fx's errors.
	PC uintptr

	fn reflect.Value
}

// Inspect accepts a function that returns a value and perhaps an error, or fx.Annotate of one.
func Inspect(constructor any) (Func, error) {
	fn := reflect.ValueOf(constructor)
	written := fn
	if fn.Kind() == reflect.Struct {
		// fx.Annotate returns an unexported type, with a Build method on its pointer.
		annotated := reflect.New(fn.Type())
		annotated.Elem().Set(fn)
		if builder, ok := reflect.TypeAssert[interface{ Build() (any, error) }](annotated); ok {
			built, err := builder.Build()
			if err != nil {
				return Func{}, err
			}
			fn, written = reflect.ValueOf(built), fn.FieldByName("Target").Elem()
		}
	}
	if fn.Kind() != reflect.Func || fn.IsNil() {
		return Func{}, fmt.Errorf("the constructor is a %T, not a function", constructor)
	}
	t, errorType := fn.Type(), reflect.TypeFor[error]()
	if t.NumOut() == 0 || t.NumOut() > 2 || t.Out(0) == errorType || t.NumOut() == 2 && t.Out(1) != errorType || dig.IsOut(t.Out(0)) {
		return Func{}, fmt.Errorf("the constructor must return one plain value and perhaps an error, but is a %s", written.Type())
	}
	params := slices.Collect(t.Ins())
	if t.IsVariadic() {
		params = params[:len(params)-1]
	}
	return Func{Params: params, Result: t.Out(0), PC: written.Pointer(), fn: fn}, nil
}

// Call calls the constructor.
func (f Func) Call(args []reflect.Value) (reflect.Value, error) {
	out := f.fn.Call(args)
	if len(out) == 2 && !out[1].IsNil() {
		return out[0], out[1].Interface().(error)
	}
	return out[0], nil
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
