package shape

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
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

func (p *planner) plan(goType reflect.Type) *Type {
	if known := p.types[goType]; known != nil {
		return known
	}
	t := &Type{Go: goType, Kind: kindOf(goType), validates: implements[selfValidating](goType)}
	t.decodesItself = t.Kind != Optional && (implements[json.Unmarshaler](goType) || implements[encoding.TextUnmarshaler](goType))
	p.types[goType] = t
	p.all = append(p.all, t)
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
	case kind == reflect.Struct && isOptional(t):
		return Optional
	}
	return map[reflect.Kind]Kind{
		reflect.Bool: Bool, reflect.String: String, reflect.Slice: List, reflect.Array: List,
		reflect.Map: Map, reflect.Struct: Struct, reflect.Pointer: Pointer, reflect.Interface: Any,
	}[t.Kind()]
}

func isOptional(t reflect.Type) bool {
	marked := t.NumField() == optionalMark+1 && t.Field(optionalMark).Type == reflect.TypeFor[OptionalMark]()
	return marked && implements[json.Marshaler](t)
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
