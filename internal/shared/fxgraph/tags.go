package fxgraph

import (
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// These tags go on the fields of an fx.In. fx ignores them. They say why fxkit's own functions ask for a value.
const (
	// Eager marks a field that is there only to have its value constructed.
	Eager reflect.StructTag = `fxkit.eager:"true"`
	// ByName marks a field of registry entries that the function does not keep, since it reaches them by name.
	ByName reflect.StructTag = `fxkit.byname:"true"`
	// Intended marks an optional field whose value must be built if it has a constructor.
	Intended reflect.StructTag = `fxkit.intended:"true"`
)

// Constructs marks the fields of an invoke that is there only to have the named service constructed.
func Constructs(service string) reflect.StructTag {
	return Eager + " " + ctor.Tag("fxkit.constructs", service)
}

// Completes marks a field of an invoke without which the named service is of no use.
func Completes(service string) reflect.StructTag { return ctor.Tag("fxkit.completes", service) }

// Has reports whether an input has a tag, such as [Eager].
func Has(input ctor.Input, tag reflect.StructTag) bool {
	return strings.Contains(string(input.Tag), string(tag))
}

func (i *invoke) has(tag reflect.StructTag) bool {
	return slices.ContainsFunc(ctor.Inputs(i.signature), func(input ctor.Input) bool { return Has(input, tag) })
}
