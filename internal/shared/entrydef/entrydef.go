// Package entrydef holds what a registry definition is made of, so that packages
// below fxregistry can offer options for it.
package entrydef

import (
	"reflect"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// Options is what a definition's options have said.
type Options struct {
	Aliases     []string
	Section     *Section
	As          []reflect.Type
	ByNameOnly  bool
	Prefixed    bool
	Supervision []service.Option
	Roles       []Role
	// Follows names a registry that its entries take whole. If that redeploys, they are rebuilt with it even in a fixed registry.
	Follows string
	Runner  *Runner
	Front   *Front
}

// Front is what others take in place of the constructor's result, which is the service behind it.
type Front struct {
	Type reflect.Type
	Of   func(result any) any
}

// Runner decides when an entry's Start, Run and Stop are called. Two generations of such an entry never overlap.
type Runner struct {
	// Needs is what it gets from the graph.
	Needs reflect.Type
	// Wrap returns the service that is supervised in place of the value.
	Wrap func(need any, id string, value any) (any, error)
}

// Role is something that each entry of a definition does for another subsystem.
type Role struct {
	// The component must be a Type.
	Type reflect.Type
	// Group names the fx group of *wiring.Deployment that an entry with this prefix joins.
	Group func(prefix string) string
	// Supervise, which may be nil, gives the option for an entry with this prefix.
	Supervise func(prefix string) service.Option
	// StandIn, which may be nil, has a value that is not supervised take the role.
	StandIn func(graph *fxgraph.Graph, prefix string, value any) error
}
