package grpcserver

import (
	"fmt"
	"reflect"
	"runtime"
	"slices"

	"go.uber.org/fx"
	"google.golang.org/grpc"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Service is a value that implements gRPC services. One in the fx group "grpc-services" is served by every server.
type Service interface {
	// Register passes r to the generated function, such as RegisterOrdersServer. It
	// is called whenever the server makes its table of methods, and must do nothing else.
	Register(r grpc.ServiceRegistrar)
}

// ServiceFunc is a function as a [Service].
type ServiceFunc func(grpc.ServiceRegistrar)

// Register calls f.
func (f ServiceFunc) Register(r grpc.ServiceRegistrar) { f(r) }

// Interceptor stands around every call but those of the health service. One in
// the fx group "grpc-interceptors" is on every server. Either function may be nil.
type Interceptor struct {
	// Lower ones run first, and equal ones by Name. The section's "auth" runs before them all.
	Order  int
	Name   string
	Unary  grpc.UnaryServerInterceptor
	Stream grpc.StreamServerInterceptor

	_ struct{} // so that fields can be added
}

// part is a [Service] or an [Interceptor], with where it comes from.
type part struct {
	value  any
	origin string
}

func partsTag(server string) reflect.StructTag { return ctor.Tag("group", "grpcserver."+server) }

// Provide adds to the named server what the constructor returns: a [Service] or an [Interceptor]. Its parameters come
// from fx. The value is not supervised; if it has Start or Stop, give it to service.Provide, and hand it on here.
func Provide(server string, constructor any) fx.Option {
	_, file, line, _ := runtime.Caller(1)
	where := fmt.Sprintf("%s:%d", file, line)
	fn, err := ctor.Inspect(constructor)
	if err == nil && !isPart(fn.Result) {
		err = fmt.Errorf("the constructor returns a %s; %s", fn.Result, howToBeAPart)
	}
	if err != nil {
		return fx.Error(fmt.Errorf("%s: grpcserver.Provide: %w", where, err))
	}
	out := ctor.Object[fx.Out](ctor.Field(0, reflect.TypeFor[part](), partsTag(server)))
	contribute := func(args []reflect.Value, out reflect.Value) error {
		result, err := fn.Call(args)
		out.Field(1).Set(reflect.ValueOf(part{result.Interface(), where}))
		return err
	}
	// Nothing would ask for a part that is meant for a server that does not exist.
	exists := func(module *hasServer) wiring.Report {
		if module == nil {
			return wiring.Found(fmt.Errorf("%s: grpcserver.Provide: the application has no grpcserver.Module(%q)", where, server))
		}
		return wiring.Found(nil)
	}
	return fx.Provide(ctor.Make(slices.Clone(fn.Params), out, fn.PC, contribute), ctor.Tagged(exists, ctor.Tag("name", server)+` optional:"true"`))
}

// hasServer in the graph, under a server's name, says that there is that server.
type hasServer struct{}

const howToBeAPart = "it must be a grpcserver.Interceptor, or have a method Register(grpc.ServiceRegistrar)"

func isPart(t reflect.Type) bool {
	return t == reflect.TypeFor[Interceptor]() || t.Implements(reflect.TypeFor[Service]())
}
