// Package shape makes one plan for a Go type, at the start. Decoding a request into it, checking the
// result and describing it in OpenAPI all follow that plan, so they cannot disagree. For
//
//	type Line struct {
//		Item  string `json:"item" validate:"required"`
//		Count int    `json:"count" default:"1" validate:"min=1"`
//	}
//
// the plan is a [Type] with two [Field]s. [Type.Decode] finds them by their JSON names, after [Type.Preset]
// has applied the default, and [Type.Check] runs their [Rules]. [Schemas] turns the same rules into keywords. It learns that
// "item" is required and "count" is not by asking Check what it says to a request that leaves each of them out.
//
// A field is "outside" if it is an upload or comes from the path, the query or a header, so that JSON must not set it.
package shape

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/fxserver"
)

// Kind is what a type is on the wire, unless it has methods that say otherwise.
type Kind uint8

// The kinds. A List is a slice or an array, and an Optional is a rest.Optional.
const (
	Unsupported Kind = iota
	Bool
	String
	Int
	Uint
	Float
	Bytes
	List
	Map
	Struct
	Pointer
	Optional
	Any
)

// OptionalMark is the type of the last field of a rest.Optional, after its value and its two flags.
type OptionalMark struct{}

const (
	optionalValue = iota
	optionalPresent
	optionalNull
	optionalMark
)

// Type is the plan for a Go type. It never changes once its route has been made.
type Type struct {
	Go        reflect.Type
	Kind      Kind
	Elem, Key *Type
	// Fields are a struct's exported and embedded ones.
	Fields []*Field
	// Parse is nil unless the type can be written as one piece of text.
	Parse Parser

	members []*member
	// hidden holds the fields, its own or embedded ones, that a request cannot set because another field has the same JSON name.
	hidden map[*Field]bool
	byName map[string]*member
	// quoted is a struct whose one field is this type, with the option ",string".
	quoted  reflect.Type
	library *library
	// unchecked is set in a plan that was made without its rules.
	unchecked     bool
	decodesItself bool
	validates     bool
	// validatesFor is the embedded field whose method Validate is this type's too.
	validatesFor *Field
	// within has the traits of this type and of every type inside it.
	within traits
}

type traits uint8

const (
	hasRules traits = 1 << iota
	hasMethods
	hasDefaults
	hasOutside
	hasRecursion
	// hasCycles is possible where a type that decodes itself can link the values in it.
	hasCycles
)

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// EncodesItself reports whether encoding/json leaves the writing of a type to its methods.
func EncodesItself(t reflect.Type) bool {
	return implements[json.Marshaler](t) || implements[encoding.TextMarshaler](t)
}

// Inner returns what a pointer or an optional holds, and any other type itself.
func (t *Type) Inner() *Type {
	for range 8 { // a pointer type can be its own element
		if (t.Kind == Pointer || t.Kind == Optional) && t.Elem != nil {
			t = t.Elem
		}
	}
	return t
}

// IsPlainStruct reports whether the type is a struct that JSON fills field by field.
func (t *Type) IsPlainStruct() bool { return t.Kind == Struct && !t.decodesItself }

// IsUpload reports whether the type is an fxserver.Upload, or points to one.
func (t *Type) IsUpload() bool { return t.Inner().Go == reflect.TypeFor[fxserver.Upload]() }

// HasOutside reports whether anything in the type comes from elsewhere than JSON, and only from there.
func (t *Type) HasOutside() bool { return t.within&hasOutside != 0 }

func (t *Type) holdsItself() bool {
	for reached, i := []*Type{t}, 0; i < len(reached); i++ {
		inside := []*Type{reached[i].Elem}
		for _, f := range reached[i].Fields {
			inside = append(inside, f.Plan)
		}
		if slices.Contains(inside, t) {
			return true
		}
		reached = append(reached, slices.DeleteFunc(inside, func(planned *Type) bool { return planned == nil || slices.Contains(reached, planned) })...)
	}
	return false
}
