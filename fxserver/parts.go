package fxserver

import (
	"errors"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/table"
)

// Part is something that a server is made of: a [Route], [Group], [Filter], [Failure] or [Renderer].
type Part interface{ forTable() table.Part }

// Route sends matching requests to a handler.
type Route struct {
	// ID is the name by which it is listed and switched. It need not be unique.
	ID string
	// Methods is empty for any method. GET also answers HEAD.
	Methods []string
	// Path may hold :parameters and end in *. Trailing slashes never matter.
	Path string
	// Regex makes Path an expression for the whole path. Its groups are the
	// parameters param0, param1 and so on, and also go by their names.
	Regex bool
	// Host limits it to a virtual host, in which * stands for any text.
	Host string
	// Consumes and Produces limit it by Content-Type and Accept. Either half of a type may be *, and it may have parameters.
	Consumes, Produces []string
	// Order moves it in the table: lower comes first, and equal ones keep their places.
	Order   int
	Filters []Filter
	// Needs is as for a [Filter]. A handler from the registry may have a method Needs() []string.
	Needs []string
	// Meta is for whoever reads [Server.Routes], such as a generator of documentation.
	Meta any

	// BodyLimit is 0 for the limit of its group or server.
	BodyLimit fxconf.ByteSize
	// StreamBody leaves the body to the handler, without a limit on size or time.
	StreamBody bool

	// Exactly one of Handler and HTTP is set. HTTP finds parameters with Request.PathValue.
	Handler gin.HandlerFunc
	HTTP    http.Handler

	_ struct{} // so that fields can be added
}

// Group mounts parts below a path, which may hold parameters. Its filters run
// once for a request, before those of the first of its routes that matches.
type Group struct {
	Path string
	Host string
	// Order is added to that of its routes.
	Order     int
	BodyLimit fxconf.ByteSize
	Parts     []Part

	_ struct{}
}

// Filter is gin middleware: the chain goes on unless it aborts. Outside any
// [Group] or [Route] it is server-wide, and also sees requests that match no route.
type Filter struct {
	// Name is an entry of the filters registry, or only a label if Handler is set.
	Name    string
	Handler gin.HandlerFunc
	// Order moves it among the filters of its server or group: lower runs first.
	Order int

	// Gives names what it provides to later handlers, such as "session", and Needs what
	// it must have from earlier ones. A need that is not met fails the start.
	Gives, Needs []string
	// Preflight says that it answers every CORS preflight request, so its routes also match those.
	Preflight bool
	// Meta is as for a [Route].
	Meta any

	_ struct{}
}

// Failure handles the errors of matching requests; [Cause] tells it the error. It
// may answer, pass on to the next with [Next], or [Reroute]. Empty fields match everything.
// Those of the innermost [Group] come first.
type Failure struct {
	// These are as for a [Route].
	Consumes, Produces []string
	Methods            []string
	Path               string
	Regex              bool

	// An error must have one of these statuses, and When must accept it too.
	// A handler's panic is a *service.PanicError with status 500.
	Status  []int
	When    func(error) bool
	Handler gin.HandlerFunc

	_ struct{}
}

// OnError returns a [Failure] for errors that are, or wrap, an E.
func OnError[E error](handle func(c *gin.Context, err E)) Failure {
	return Failure{
		When: func(err error) bool {
			_, ok := errors.AsType[E](err)
			return ok
		},
		Handler: func(c *gin.Context) {
			err, _ := errors.AsType[E](Cause(c))
			handle(c, err)
		},
	}
}

// Renderer writes the response for an error that no [Failure] has answered, in
// place of [RenderProblem]. The status and the error's headers are already set.
type Renderer func(c *gin.Context, err *Error)

// Mounter turns a registry entry that a group names as its "controller" into routes. A server
// uses the one that is provided under its name, as rest.Module does. An entry that is a [Part] needs none.
type Mounter func(controller any) (Part, error)

// Handle adapts a handler that returns an error, which goes to [Fail].
func Handle(fn func(*gin.Context) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		if err := fn(c); err != nil {
			Fail(c, err)
		}
	}
}
