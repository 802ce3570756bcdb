package rest

import (
	"context"
	"reflect"

	"github.com/fxkit/fxkit/fxserver"
)

// Echo is [Handle] for a type that a test has made up, which no type parameter can stand for. The route answers with its input.
func Echo(method string, t reflect.Type) (fxserver.Route, error) {
	ctx := reflect.TypeFor[context.Context]()
	e := &endpoint{settings: defaults().with([]Option{HTTPMethods(method), Path("/")}), name: "echo"}
	if err := e.plan(reflect.FuncOf([]reflect.Type{ctx, t}, []reflect.Type{t}, false)); err != nil {
		return fxserver.Route{}, err
	}
	asMethod := reflect.FuncOf([]reflect.Type{reflect.TypeFor[int](), ctx, t}, []reflect.Type{t}, false)
	fn := reflect.MakeFunc(asMethod, func(args []reflect.Value) []reflect.Value { return args[2:] })
	return e.route("", e.reflective(reflect.ValueOf(0), fn)), nil
}
