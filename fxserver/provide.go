package fxserver

import (
	"fmt"
	"reflect"
	"runtime"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// sequence numbers a server's contributions as fx constructs them, which is in the order they were given.
type sequence int

// contribution is what one constructor gave to [Provide].
type contribution struct {
	sequence int
	table.Contribution
}

func partsTag(server string) reflect.StructTag { return ctor.Tag("group", "fxserver."+server) }

// Provide adds to the named server what the constructor returns: a [Part], or a
// slice of parts. Any fx module may do so, and the constructor's parameters come from fx.
//
// Parts come after the configuration's "routes" and before its "appendRoutes", in
// the order of the calls to Provide: the root's first, then those of each fx.Module.
func Provide(server string, constructor any) fx.Option {
	_, file, line, _ := runtime.Caller(1)
	where := fmt.Sprintf("%s:%d", file, line)
	fn, err := ctor.Inspect(constructor)
	part := reflect.TypeFor[Part]()
	if err == nil && !fn.Result.Implements(part) && (fn.Result.Kind() != reflect.Slice || !fn.Result.Elem().Implements(part)) {
		err = fmt.Errorf("the constructor returns a %s, not a Route, Group, Filter, Failure or Renderer, or a slice of them", fn.Result)
	}
	if err != nil {
		return fx.Error(fmt.Errorf("%s: fxserver.Provide: %w", where, err))
	}
	named := ctor.Tag("name", server)
	in := append(slices.Clone(fn.Params), ctor.Object[fx.In](ctor.Field(0, reflect.TypeFor[*sequence](), named)))
	out := ctor.Object[fx.Out](ctor.Field(0, reflect.TypeFor[contribution](), partsTag(server)))
	contribute := func(args []reflect.Value, out reflect.Value) error {
		result, err := fn.Call(args[:len(args)-1])
		count := args[len(args)-1].Field(1).Interface().(*sequence)
		*count++
		out.Field(1).Set(reflect.ValueOf(contribution{int(*count), table.Contribution{Where: where, Parts: tableParts(result)}}))
		return err
	}
	// Nothing would ask for parts that are meant for a server that does not exist.
	exists := func(module *wiring.HasServer) wiring.Report {
		if module == nil {
			return wiring.Found(fmt.Errorf("%s: fxserver.Provide: the application has no fxserver.Module(%q)", where, server))
		}
		return wiring.Found(nil)
	}
	return fx.Provide(ctor.Make(in, out, fn.PC, contribute), fx.Annotate(exists, fx.ParamTags(string(named)+` optional:"true"`)))
}
