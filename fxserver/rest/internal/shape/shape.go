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
package shape

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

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
	// hidden holds the fields, its own or embedded ones, that others of their JSON names keep a request from setting.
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
	// within is what holds for it, or for any type inside it.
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

type planner struct {
	request, unchecked bool
	types              map[reflect.Type]*Type
	all                []*Type
	library            *library
}

// OfRequest plans a type that requests fill.
func OfRequest(t reflect.Type) (*Type, error) { return (&planner{request: true}).run(t) }

// OfResponse plans a type that is only sent, so that its rules and defaults do not count.
func OfResponse(t reflect.Type) (*Type, error) { return (&planner{}).run(t) }

func (p *planner) run(root reflect.Type) (*Type, error) {
	p.types = map[reflect.Type]*Type{}
	t := p.plan(root)
	// Only now are the types that hold themselves complete.
	for _, planned := range p.all {
		planned.Parse = parserFor(planned)
	}
	for _, planned := range p.all {
		for _, f := range planned.Fields {
			if err := p.planTags(planned, f); err != nil {
				return nil, fmt.Errorf("field %s: %w", f.Name, err)
			}
		}
	}
	p.spreadTraits()
	for _, planned := range p.all {
		planned.planMembers(p.request)
		planned.library, planned.unchecked = p.library, p.unchecked
	}
	return t, nil
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

func (p *planner) plan(goType reflect.Type) *Type {
	if known := p.types[goType]; known != nil {
		return known
	}
	t := &Type{Go: goType, Kind: kindOf(goType), validates: implements[selfValidating](goType)}
	t.decodesItself = t.Kind != Optional && (implements[json.Unmarshaler](goType) || implements[encoding.TextUnmarshaler](goType))
	p.types[goType], p.all = t, append(p.all, t)
	switch t.Kind {
	case Map:
		t.Key, t.Elem = p.plan(goType.Key()), p.plan(goType.Elem())
	case Bytes, List, Pointer:
		t.Elem = p.plan(goType.Elem())
	case Optional:
		t.Elem = p.plan(goType.Field(optionalValue).Type)
	case Struct:
		p.planFields(t)
	default:
	}
	return t
}

func kindOf(t reflect.Type) Kind {
	switch zero, kind := reflect.Zero(t), t.Kind(); {
	case zero.CanInt():
		return Int
	case zero.CanUint():
		return Uint
	case zero.CanFloat():
		return Float
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && !EncodesItself(t.Elem()):
		return Bytes
	case kind == reflect.Struct && t.NumField() == optionalMark+1 && t.Field(optionalMark).Type == reflect.TypeFor[OptionalMark]() && implements[json.Marshaler](t):
		return Optional
	}
	return map[reflect.Kind]Kind{
		reflect.Bool: Bool, reflect.String: String, reflect.Slice: List, reflect.Array: List,
		reflect.Map: Map, reflect.Struct: Struct, reflect.Pointer: Pointer, reflect.Interface: Any,
	}[t.Kind()]
}

// EncodesItself reports whether encoding/json leaves the writing of a type to its methods.
func EncodesItself(t reflect.Type) bool {
	return implements[json.Marshaler](t) || implements[encoding.TextMarshaler](t)
}

func (p *planner) planFields(t *Type) {
	for sf := range t.Go.Fields() {
		if !sf.IsExported() && !sf.Anonymous {
			continue
		}
		f := &Field{StructField: sf, Plan: p.plan(sf.Type)}
		f.Source, f.Key = SourceOf(sf)
		_, f.IsBody = sf.Tag.Lookup("body")
		f.Flat = sf.Anonymous && f.Source == "" && !f.IsBody && f.jsonName() == "" && f.Plan.Inner().Kind == Struct
		if sf.Anonymous && t.validates && f.Plan.Inner().validates && IsPromoted(t.Go, "Validate") {
			t.validatesFor = f
		}
		if f.hasOption("string") {
			f.Plan.quoted = reflect.StructOf([]reflect.StructField{{Name: "V", Type: sf.Type, Tag: `json:",string"`}})
		}
		t.Fields = append(t.Fields, f)
	}
}

// Inner returns what a pointer or an optional holds, and any other type itself.
func (t *Type) Inner() *Type {
	for range 8 { // a pointer type can be its own element
		if t.Kind == Pointer && t.Elem != nil || t.Kind == Optional && t.Elem != nil {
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

func (p *planner) planTags(holder *Type, f *Field) (err error) {
	if !p.request {
		return nil
	}
	if f.Plan.Kind == Pointer && f.Plan.Elem.Kind == Optional {
		return errors.New("a pointer to an optional cannot tell null from absent; leave the pointer out")
	}
	if err := f.planDefault(); err != nil {
		return err
	}
	if tag := f.Tag.Get("validate"); tag != "" && !p.unchecked {
		if p.library == nil {
			p.library = newLibrary(p.all)
		}
		f.Rules, err = p.library.parse(strings.Split(tag, ","), f.Plan, holder)
	}
	return err
}

// spreadTraits repeats until nothing changes, since types may hold each other.
func (p *planner) spreadTraits() {
	for changed := true; changed; {
		changed = false
		for _, t := range p.all {
			within := t.gatherTraits()
			changed = changed || within != t.within
			t.within = within
		}
	}
}

func (t *Type) gatherTraits() (all traits) {
	add := func(holds bool, trait traits) {
		if holds {
			all |= trait
		}
	}
	add(t.validates, hasMethods)
	for _, inner := range []*Type{t.Elem, t.Key} {
		if inner != nil {
			all |= inner.within
		}
	}
	for _, f := range t.Fields {
		all |= f.Plan.within
		add(f.Rules != nil, hasRules)
		add(f.Default != nil, hasDefaults)
		add(f.IsOutside(), hasOutside)
	}
	add(all&hasRecursion == 0 && t.holdsItself(), hasRecursion)
	add(all&hasRecursion != 0 && t.decodesItself, hasCycles)
	return all
}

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
