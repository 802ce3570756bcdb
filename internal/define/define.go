// Package define holds what a registry definition is made of, so that packages
// below fxregistry can offer options for it.
package define

import (
	"reflect"

	"github.com/fxkit/fxkit/fxregistry/service"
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
}

// Role is something that each entry of a definition does for another subsystem.
type Role struct {
	// The component must be a Type. Play, if there is one, is given a Needs from fx.
	Type, Needs reflect.Type
	// Group names the fx group of *wiring.Deployment that an entry with this prefix joins.
	Group func(prefix string) string
	Play  func(needed, component any, prefix string) (service.Option, error)
}
