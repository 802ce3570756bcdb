package rest

import (
	"cmp"
	"encoding"
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxserver"
)

type object = map[string]any

func marshalsItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// schemas describes types as encoding/json writes them, each named struct once.
type schemas struct {
	names   map[reflect.Type]string
	defined object
}

var notInName = regexp.MustCompile(`[\w./-]*\.|\W`)

func (s *schemas) of(t reflect.Type) object {
	switch p := reflect.PointerTo(t); {
	case t == reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[fxserver.Upload]():
		return object{"type": "string", "format": "binary"}
	case p.Implements(reflect.TypeFor[json.Marshaler]()), t == reflect.TypeFor[json.Number]():
		return object{"nullable": true}
	case p.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return object{"type": "string"}
	}
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Bool:
		return object{"type": "boolean"}
	case t.Kind() == reflect.String:
		return object{"type": "string"}
	case zero.CanInt():
		return object{"type": "integer", "format": "int" + strconv.Itoa(max(t.Bits(), 32))}
	case zero.CanUint():
		return object{"type": "integer", "minimum": 0}
	case zero.CanFloat():
		return object{"type": "number"}
	case t.Kind() == reflect.Pointer:
		return with(s.of(t.Elem()), object{"nullable": true})
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return object{"type": "string", "format": "byte", "nullable": true}
	case t.Kind() == reflect.Struct, t.Kind() == reflect.Slice, t.Kind() == reflect.Array, t.Kind() == reflect.Map:
		return s.container(t)
	}
	return object{"nullable": true}
}

func (s *schemas) container(t reflect.Type) object {
	describe := func() object {
		switch t.Kind() {
		case reflect.Struct:
			return s.structure(t, func(reflect.StructField) bool { return true })
		case reflect.Map:
			return object{"type": "object", "additionalProperties": s.of(t.Elem()), "nullable": true}
		default:
			return object{"type": "array", "items": s.of(t.Elem()), "nullable": true}
		}
	}
	if t.Name() == "" {
		return describe()
	}
	if s.names[t] == "" {
		name := unique(cmp.Or(notInName.ReplaceAllString(t.Name(), ""), "Type"), s.defined)
		s.names[t], s.defined[name] = name, object{} // first, since it may hold itself
		s.defined[name] = describe()
	}
	return object{"$ref": "#/components/schemas/" + s.names[t]}
}

func unique(base string, taken object) string {
	name := base
	for n := 2; taken[name] != nil; n++ {
		name = base + strconv.Itoa(n)
	}
	return name
}

// with adds keywords to a schema. In OpenAPI 3.0 a reference can have none beside it.
func with(schema, more object) object {
	if len(more) > 0 && schema["$ref"] != nil {
		schema = object{"allOf": []any{schema}}
	}
	maps.Copy(schema, more)
	return schema
}

func (s *schemas) structure(t reflect.Type, include func(reflect.StructField) bool) object {
	properties, required := object{}, []string{}
	var named [][]int // embedded structs that have a name, and so are not flattened
	for _, f := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		flattened := f.Anonymous && name == "" && deref(f.Type).Kind() == reflect.Struct
		if flattened || slices.ContainsFunc(named, func(at []int) bool { return len(f.Index) > len(at) && slices.Equal(f.Index[:len(at)], at) }) {
			continue
		}
		if named = append(named, f.Index); !f.IsExported() || f.Tag.Get("json") == "-" || !include(f) {
			continue
		}
		schema := s.of(f.Type)
		if slices.Contains(strings.Split(options, ","), "string") {
			schema = object{"type": "string", "nullable": true}
		}
		name = cmp.Or(name, f.Name)
		var needed bool
		if properties[name], needed = constrain(schema, f.Tag); needed && !strings.Contains(options, "omit") {
			required = append(required, name)
		}
	}
	return objectOf(properties, required)
}

func objectOf(properties object, required []string) object {
	schema := object{"type": "object", "properties": properties}
	if len(required) > 0 {
		schema["required"] = required
	}
	return schema
}

// constrain adds a field's doc tag, and those of its rules that a schema can say.
func constrain(schema object, tag reflect.StructTag) (_ object, required bool) {
	more, kind := object{}, schema["type"]
	if text := tag.Get("doc"); text != "" {
		more["description"] = text
	}
	rules, _, _ := strings.Cut(tag.Get("validate"), "dive")
	if strings.Contains(rules, "omitempty") || strings.Contains(rules, "omitzero") || strings.Contains(rules, "|") {
		rules = "" // they do not always hold
	}
	for rule := range strings.SplitSeq(rules, ",") {
		name, param, _ := strings.Cut(rule, "=")
		bound := map[string]string{"min": "min", "gte": "min", "max": "max", "lte": "max"}[name]
		measure := map[any]string{"string": "Length", "array": "Items", "integer": "imum", "number": "imum"}[kind]
		switch number, err := strconv.ParseFloat(param, 64); {
		case name == "required":
			required = true
		case bound != "" && measure != "" && err == nil:
			more[bound+measure] = number
		case name == "oneof" && kind == "string" && !strings.Contains(param, "'"):
			more["enum"] = strings.Fields(param)
		case kind == "string" && (name == "email" || name == "uuid" || name == "uri"):
			more["format"] = name
		}
	}
	return with(schema, more), required
}

// ofText describes a value that is parsed from text.
func (s *schemas) ofText(f field) (schema object, required bool) {
	t := f.typ
	if f.repeated {
		t = t.Elem()
	}
	t = deref(t)
	if schema = s.of(t); schema["format"] != "binary" && t != reflect.TypeFor[time.Time]() &&
		(t == reflect.TypeFor[time.Duration]() || reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())) {
		schema = object{"type": "string"}
	}
	if f.repeated {
		schema = object{"type": "array", "items": schema}
	} else if len(f.fallback) > 0 && schema["type"] == "string" {
		schema["default"] = f.fallback[0]
	} else if len(f.fallback) > 0 {
		v := reflect.New(f.typ).Elem()
		_ = f.set(f.fallback, v) // the plan has tried it
		schema["default"] = v.Interface()
	}
	schema, required = constrain(schema, f.tag)
	return schema, required && f.fallback == nil
}
