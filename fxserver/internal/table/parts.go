// Package table checks the parts that configuration and code contribute, and compiles them into what package dispatch serves.
package table

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/lease"
)

// Part is a [Route], [Group], [Filter], [Failure] or [Renderer]. Their fields are
// those of fxserver's types of the same names, and the ones that only configuration can set.
type Part interface{ addTo(*compiler, scope) }

// Match is what a route and a failure handler have in common.
type Match struct {
	Methods            []string
	Path               string
	Regex              bool
	Consumes, Produces []string
	Handler            Handler
	// Named is an entry of the routes registry, in place of Handler.
	Named string
	// At is where the configuration has it.
	At fxconf.Value
}

// Handler is what a route calls.
type Handler struct {
	Func gin.HandlerFunc
	// Passes is set if it is known always to pass a request on, and Final if it never does.
	Passes, Final bool
	Needs         []string
	Meta          any
	Gate          *lease.Gate // nil unless it is a redeployable entry
}

// Route is a route.
type Route struct {
	Match
	ID, Host   string
	Order      int
	Filters    []Filter
	Needs      []string
	Meta       any
	BodyLimit  fxconf.ByteSize // 0 if it is inherited, and negative if no body is allowed
	StreamBody bool
	HTTP       http.Handler
}

// Group is a group.
type Group struct {
	ID, Path, Host string
	Order          int
	BodyLimit      fxconf.ByteSize
	Parts          []Part
	// Controller is an entry of the routes registry.
	Controller string
	At         fxconf.Value
}

// Filter is one use of a filter.
type Filter struct {
	Name         string
	Handler      gin.HandlerFunc
	Order        int
	Gives, Needs []string
	Preflight    bool
	Meta         any
	At, Conf     fxconf.Value
	Gate         *lease.Gate // as for a Handler
}

// Failure is a failure handler.
type Failure struct {
	Match
	Status []int
	When   func(error) bool
}

// Renderer answers the errors that no failure handler has.
type Renderer func(*gin.Context, error)

// Contribution is the parts from one place in the code.
type Contribution struct {
	Where string
	Parts []Part
}

// Source is what a server's section says.
type Source struct {
	At                              fxconf.Value
	BasePath, Uploads               string
	RoutesRegistry, FiltersRegistry string
	BodyLimit                       fxconf.ByteSize
	// Before and After come before and after the parts from code.
	Before, After []Part
	// Disabled says for each disabled id where it is named. IDs are those of all routes, disabled ones too.
	Disabled map[string]fxconf.Value
	IDs      []string
	// Err is what is wrong with the section. The rest of it is still checked.
	Err error
}

// Components finds the entries of registries. A place describes a use, and is the same in
// the next table unless that use has changed, so what was made for it can keep its state. Several uses may share one.
type Components interface {
	// Constructed is false if only the entries' types are known, so that a table can be checked but not served.
	Constructed() bool
	Handler(registry, id string) (Handler, error)
	Filter(registry string, use Filter, place string) (Filter, error)
	// Controller returns nil until the entry has been constructed.
	Controller(registry, id, place string) (Part, *lease.Gate, error)
}

// HTTPHandler adapts a handler of net/http, which finds parameters with Request.PathValue.
func HTTPHandler(h http.Handler) Handler {
	return Handler{Final: true, Func: func(c *gin.Context) {
		for _, p := range c.Params {
			c.Request.SetPathValue(p.Key, p.Value)
		}
		h.ServeHTTP(c.Writer, c.Request)
	}}
}
