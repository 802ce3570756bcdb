package rest

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxserver"
)

// source is where a field comes from, and the name of its tag.
type source string

const (
	fromPath   source = "path"
	fromQuery  source = "query"
	fromHeader source = "header"
	fromForm   source = "form"
)

// input is the plan for one argument.
type input struct {
	typ    reflect.Type
	fields []field
	// body is the type that JSON is decoded into, or nil; bodyAt is its field, if it is not the whole.
	body   reflect.Type
	bodyAt []int
	// outside holds the fields that a body must not set.
	outside [][]int
	// presets are the body's fields that have a default.
	presets []field

	hasJSON, hasForm, hasQuery bool
	checks                     checks
}

// field is one value that is parsed from text, or an upload.
type field struct {
	source source
	name   string
	at     []int // nil for the argument itself
	typ    reflect.Type
	tag    reflect.StructTag
	// goPath is how the validator names it.
	goPath string

	parse    parser // nil for an upload
	repeated bool
	fallback []string
}

func deref(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

func tagOf(f reflect.StructField) (source, string) {
	for _, s := range []source{fromPath, fromQuery, fromHeader, fromForm} {
		if name, ok := f.Tag.Lookup(string(s)); ok {
			name, _, _ = strings.Cut(name, ",")
			return s, cmp.Or(name, keyOf(f))
		}
	}
	return "", keyOf(f)
}

// keyOf returns a field's name in JSON, or else its own with a small first word.
func keyOf(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	first := split(f.Name + "x")[0]
	first = first[:min(len(first), len(f.Name))]
	if strings.ToUpper(f.Name) == f.Name {
		first = strings.ToLower(f.Name)
	}
	return cmp.Or(name, first+f.Name[len(first):])
}

func (in *input) plan(hasBody bool) (err error) {
	switch t := deref(in.typ); {
	case t.Kind() == reflect.Struct:
		err = in.planStruct(t, place{hasBody: hasBody})
	case t.Kind() != reflect.Slice && t.Kind() != reflect.Map && t.Kind() != reflect.Array && in.typ != reflect.TypeFor[any]():
		err = errors.New("no request can fill it; take a struct, or give it to the controller's constructor")
	case !hasBody:
		err = errors.New("it would be the body, which this HTTP method has none of; put it in a struct with a query tag")
	default:
		in.hasJSON = true
	}
	if err == nil && in.bodyAt != nil && (in.hasJSON || in.hasForm) {
		err = errors.New("one field has the tag body, so each of the others needs path, query or header")
	}
	if in.bodyAt == nil && (in.hasJSON || in.hasForm) {
		in.body = in.typ
	}
	if err == nil && in.body != nil {
		err = checkJSON(in.body, map[reflect.Type]bool{}, in.bodyAt != nil || deref(in.typ).Kind() != reflect.Struct)
	}
	if err == nil && in.body != nil {
		err = in.planPresets(deref(in.body), in.bodyAt)
	}
	if err == nil {
		in.checks, err = planChecks(in.typ)
	}
	return err
}

// place is a struct inside an argument.
type place struct {
	at             []int
	source         source // of the field that holds it, if that has one
	prefix, goPath string
	hasBody        bool
}

func (in *input) planStruct(t reflect.Type, p place) error {
	const maxNesting = 8
	if len(p.at) > maxNesting {
		return fmt.Errorf("%s holds itself, which a query cannot; take it as the body", t)
	}
	for f := range t.Fields() {
		if err := in.planField(f, p); err != nil {
			return fmt.Errorf("field %s: %w", f.Name, err)
		}
	}
	return nil
}

func (in *input) planField(f reflect.StructField, p place) error {
	src, name := tagOf(f)
	if err := refuseGinTags(f, src); err != nil {
		return err
	} else if src == fromForm && !p.hasBody { // which is where a browser puts such a form
		src = fromQuery
	}
	_, isBody := f.Tag.Lookup("body")
	p.at, p.goPath = append(slices.Clip(p.at), f.Index[0]), p.goPath+"."+f.Name
	switch embedded := f.Anonymous && src == "" && !isBody && f.Tag.Get("json") == "" && deref(f.Type).Kind() == reflect.Struct && parserFor(f.Type) == nil; {
	case !f.IsExported() && (src != "" || isBody || embedded && f.Type.Kind() == reflect.Pointer):
		return errors.New("it is not exported")
	case embedded:
		return in.planStruct(deref(f.Type), p)
	case !f.IsExported() || name == "-" && !isBody:
		return nil
	case isBody && (in.bodyAt != nil || !p.hasBody):
		return errors.New("only one field can be the body, and only for a method that has one")
	case isBody:
		in.body, in.bodyAt = f.Type, p.at
		return nil
	case src == "" && p.source == "" && p.hasBody:
		in.hasJSON = true
		return nil
	}
	if src = cmp.Or(src, p.source, fromQuery); src != fromForm && p.source != src {
		in.outside = append(in.outside, p.at)
	}
	in.hasForm, in.hasQuery = in.hasForm || src == fromForm, in.hasQuery || src == fromQuery
	if src == fromHeader {
		name = http.CanonicalHeaderKey(name)
	} else if src != fromPath {
		name = p.prefix + name
	}
	return in.planValue(field{source: src, name: name, at: p.at, typ: f.Type, tag: f.Tag, goPath: p.goPath}, p)
}

// refuseGinTags catches the tags of gin's own binding, which would do nothing here.
func refuseGinTags(f reflect.StructField, src source) error {
	switch {
	case f.Tag.Get("uri") != "" && src != fromPath:
		return fmt.Errorf("the tag uri is gin's; write path:%q", f.Tag.Get("uri"))
	case f.Tag.Get("binding") != "" && f.Tag.Get("validate") == "":
		return fmt.Errorf("the tag binding is gin's; write validate:%q", f.Tag.Get("binding"))
	}
	return nil
}

func (in *input) planValue(f field, p place) error {
	one := f.planParser()
	isUpload := deref(one) == reflect.TypeFor[fxserver.Upload]()
	switch {
	case isUpload && f.source == fromForm:
		in.outside = append(in.outside, f.at) // or JSON could name any file as its Path
	case f.parse != nil:
	case !isUpload && !f.repeated && deref(one).Kind() == reflect.Struct && (f.source == fromQuery || f.source == fromForm):
		p.source, p.prefix = f.source, f.name+"."
		return in.planStruct(deref(one), p)
	default:
		return fmt.Errorf("a %s cannot come from the %s; give it an UnmarshalText method, or take it in a body", f.typ, f.source)
	}
	err := f.planDefault()
	in.fields = append(in.fields, f)
	return err
}

// planParser returns the type of one of the field's values.
func (f *field) planParser() (one reflect.Type) {
	one = f.typ
	if f.repeated = parserFor(one) == nil && one.Kind() == reflect.Slice; f.repeated {
		one = one.Elem()
	}
	f.parse = parserFor(one)
	return one
}

func (f *field) planDefault() error {
	text, ok := f.tag.Lookup("default")
	if !ok || f.parse == nil {
		return nil
	}
	if f.fallback = []string{text}; f.repeated {
		f.fallback = strings.Split(text, ",")
	}
	if err := f.set(f.fallback, reflect.New(f.typ).Elem()); err != nil {
		return fmt.Errorf("its default %w", err)
	}
	return nil
}

// planPresets finds the defaults of a body's struct, and of the structs that it holds by value.
func (in *input) planPresets(t reflect.Type, at []int) error {
	if t.Kind() != reflect.Struct || marshalsItself(t) {
		return nil
	}
	for sf := range t.Fields() {
		if src, _ := tagOf(sf); !sf.IsExported() && !sf.Anonymous || src != "" && src != fromForm {
			continue
		}
		f := field{at: append(slices.Clip(at), sf.Index[0]), typ: sf.Type, tag: sf.Tag}
		f.planParser()
		if err := cmp.Or(f.planDefault(), in.planPresets(sf.Type, f.at)); err != nil {
			return fmt.Errorf("field %s: %w", sf.Name, err)
		}
		if f.fallback != nil && sf.IsExported() {
			in.presets = append(in.presets, f)
		}
	}
	return nil
}

// checkJSON refuses what encoding/json would. Inside a body it also refuses what only the request's other parts may set.
func checkJSON(t reflect.Type, seen map[reflect.Type]bool, inside bool) error {
	if seen[t] || marshalsItself(t) {
		return nil
	}
	switch seen[t] = true; t.Kind() {
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		return fmt.Errorf("JSON cannot hold a %s; leave it out with json:\"-\"", t)
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return checkJSON(t.Elem(), seen, inside)
	case reflect.Struct:
		for f := range t.Fields() {
			src, _ := tagOf(f)
			switch {
			case !f.IsExported() && !f.Anonymous || f.Tag.Get("json") == "-" || src != "" && !inside:
			case src == fromPath || src == fromHeader || deref(f.Type) == reflect.TypeFor[fxserver.Upload]():
				return fmt.Errorf("%w: %s.%s; move it up into the argument itself", errInsideBody, t, f.Name)
			default:
				if err := checkJSON(f.Type, seen, inside || !f.Anonymous); err != nil {
					return err
				}
			}
		}
	default:
	}
	return nil
}

var errInsideBody = errors.New("the body could set a field that is meant to come from elsewhere")
