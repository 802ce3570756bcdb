// Package schema knows the shape of configuration structs: the keys of their fields, and their JSON Schema.
package schema

import (
	"encoding"
	"encoding/json"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
)

// Field is a struct field that configuration fills. Embedded structs are flattened.
type Field struct {
	reflect.StructField
	Key string
	// GoPath is the field's path from the struct, as the validator spells it.
	GoPath string
	// exact is set for a key from a tag. A field's own name matches in any letter case.
	exact bool
}

// Matches reports whether a key of the configuration is this field's.
func (f Field) Matches(key string) bool {
	return key == f.Key || !f.exact && strings.EqualFold(key, f.Key)
}

// Fields lists the fields of a struct.
func Fields(t reflect.Type) []Field { return fieldsOf(t, nil) }

func fieldsOf(t reflect.Type, outer []reflect.Type) []Field {
	var own, inherited []Field
	for f := range t.Fields() {
		key, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer && f.IsExported() {
			inner = inner.Elem()
		}
		switch {
		case key == "-":
		case f.Anonymous && key == "" && inner.Kind() == reflect.Struct && !IsLeaf(inner):
			if slices.Contains(outer, inner) {
				continue
			}
			for _, sub := range fieldsOf(inner, append(outer, t)) {
				sub.Index, sub.GoPath = slices.Concat(f.Index, sub.Index), f.Name+"."+sub.GoPath
				inherited = append(inherited, sub)
			}
		case f.IsExported() && key == "":
			own = append(own, Field{StructField: f, Key: strings.ToLower(f.Name[:1]) + f.Name[1:], GoPath: f.Name})
		case f.IsExported():
			own = append(own, Field{StructField: f, Key: key, exact: true, GoPath: f.Name})
		}
	}
	for _, f := range inherited {
		if !slices.ContainsFunc(own, func(o Field) bool { return o.Matches(f.Key) }) {
			own = append(own, f)
		}
	}
	return own
}

// In returns the field of v, making the embedded structs that it lies in.
func (f Field) In(v reflect.Value) reflect.Value {
	for _, i := range f.Index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

// IsLeaf reports whether a type is parsed as a whole, not part by part.
func IsLeaf(t reflect.Type) bool {
	return t == reflect.TypeFor[time.Duration]() || t == reflect.TypeFor[url.URL]() || takesJSON(t) ||
		reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func takesJSON(t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]())
}
