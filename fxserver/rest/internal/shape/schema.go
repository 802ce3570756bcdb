package shape

import (
	"cmp"
	"encoding"
	"encoding/json"
	"maps"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Object is a part of an OpenAPI 3.0 document.
type Object = map[string]any

// Schemas describes types, each named one once for requests and once for responses. Its zero value is empty.
type Schemas struct {
	byType map[use]*component
	all    []*component
}

type use struct {
	typ     reflect.Type
	request bool
}

// component is a named schema. In the document it stands for a reference to itself.
type component struct {
	use
	name   string
	schema Object
}

func (c *component) MarshalText() ([]byte, error) {
	return []byte("#/components/schemas/" + c.name), nil
}

var notInComponentName = spelling.Pattern(`[\w./-]*\.|\W`)

// ComponentName leaves out packages, and what OpenAPI does not allow in a name.
func ComponentName(text string) string { return notInComponentName().ReplaceAllString(text, "") }

// Components names all that has been described, and adds it to those that are defined already. A type that
// is both sent and taken has two schemas, and the request's name ends in Input.
func (s *Schemas) Components(defined Object) Object {
	for _, c := range s.all {
		name := cmp.Or(ComponentName(c.typ.Name()), "Type")
		if c.request && s.byType[use{c.typ, false}] != nil {
			name += "Input"
		}
		c.name = Unique(name, defined)
		defined[c.name] = c.schema
	}
	return defined
}

// Unique numbers a name that is taken.
func Unique(base string, taken Object) string {
	name := base
	for n := 2; taken[name] != nil; n++ {
		name = base + strconv.Itoa(n)
	}
	return name
}

func (s *Schemas) named(t *Type, request bool, describe func() Object) Object {
	if t.Go.Name() == "" {
		return describe()
	}
	c := s.byType[use{t.Go, request}]
	if c == nil {
		c = &component{use: use{t.Go, request}}
		if s.byType == nil {
			s.byType = map[use]*component{}
		}
		s.byType[c.use], s.all = c, append(s.all, c) // first, since it may hold itself
		c.schema = describe()
	}
	return Object{"$ref": c}
}

// with adds keywords to a schema. In OpenAPI 3.0 a reference can have none beside it.
func with(schema, more Object) Object {
	if len(more) > 0 && schema["$ref"] != nil {
		schema = Object{"allOf": []any{schema}}
	}
	maps.Copy(schema, more)
	return schema
}

// orNull also tells the keywords that would refuse null in spite of nullable.
func orNull(schema Object) Object {
	if schema["nullable"] == true {
		return schema
	}
	if values, ok := schema["enum"].([]any); ok {
		schema["enum"] = append(values, nil)
	}
	if choices, ok := schema["anyOf"].([]Object); ok {
		choices[0] = orNull(choices[0])
	}
	return with(schema, Object{"nullable": true})
}

// ObjectOf is the schema of an object.
func ObjectOf(properties Object, required []string) Object {
	schema := Object{"type": "object", "properties": properties}
	if len(required) > 0 {
		schema["required"] = required
	}
	return schema
}

type selfDescribing interface{ OpenAPISchema() map[string]any }

// ownSchema returns a copy of the schema that a type gives itself, or nil.
func (t *Type) ownSchema() (schema Object) {
	own, ok := reflect.TypeAssert[selfDescribing](reflect.New(t.Go))
	if !ok || IsPromoted(t.Go, "OpenAPISchema") && !t.decodesItself && !EncodesItself(t.Go) {
		return nil
	}
	if data, err := json.Marshal(own.OpenAPISchema()); err == nil {
		_ = json.Unmarshal(data, &schema) // it has just been written
	}
	return schema
}

// scalar describes a type by its kind alone, and returns nil for one that holds others.
func (t *Type) scalar() Object {
	switch t.Kind {
	case Bool:
		return Object{"type": "boolean"}
	case String:
		return Object{"type": "string"}
	case Int:
		schema := Object{"type": "integer", "format": "int" + strconv.Itoa(max(t.Go.Bits(), 32))}
		if bits := t.Go.Bits(); bits < 32 {
			schema["minimum"], schema["maximum"] = number(-1<<(bits-1)), number(1<<(bits-1)-1)
		}
		return schema
	case Uint:
		return Object{"type": "integer", "minimum": number(0), "maximum": number(uint64(math.MaxUint64) >> (64 - t.Go.Bits()))}
	case Float:
		return Object{"type": "number"}
	case Bytes:
		return Object{"type": "string", "format": "byte"}
	default:
		return nil
	}
}

// byMethods describes a type that JSON leaves to its methods, which are JSON or Text, and returns nil for any other.
func byMethods[JSON, Text any](t *Type) Object {
	if own := t.ownSchema(); own != nil {
		return own
	}
	switch {
	case t.Go == reflect.TypeFor[time.Time]():
		return Object{"type": "string", "format": "date-time"}
	case t.Go == reflect.TypeFor[json.Number]():
		return Object{"type": "number"}
	case t.Kind == Any, t.Kind == Unsupported, implements[JSON](t.Go):
		return Object{}
	case implements[Text](t.Go):
		return Object{"type": "string"}
	}
	return nil
}

// quotedSchema is for a scalar that travels inside a string.
func (t *Type) quotedSchema() Object {
	pattern := map[Kind]string{Bool: `^(true|false)$`, Int: `^-?[0-9]+$`, Uint: `^[0-9]+$`}[t.Kind]
	if pattern == "" || t.decodesItself || EncodesItself(t.Go) {
		return Object{"type": "string"}
	}
	return Object{"type": "string", "pattern": pattern}
}

func (f *Field) described(schema Object) Object {
	if text := f.Tag.Get("doc"); text != "" {
		return with(schema, Object{"description": text})
	}
	return schema
}

// Response describes what encoding/json writes for a result, which is never nil. Rules do not appear, since nothing holds a result to them.
func (s *Schemas) Response(t *Type) Object {
	if t.Kind == Optional {
		return s.responseOrNull(t, false)
	}
	return s.response(t, false)
}

// response takes a value behind a pointer or in a slice as addressable, so that the methods of its pointer are called.
func (s *Schemas) response(t *Type, addressable bool) Object {
	if t.Kind == Pointer || t.Kind == Optional {
		return s.responseOrNull(t.Elem, t.Kind == Pointer)
	}
	if schema := byMethods[json.Marshaler, encoding.TextMarshaler](t); schema != nil {
		onlyOnPointer := implements[encoding.TextMarshaler](t.Go) && !t.Go.Implements(reflect.TypeFor[encoding.TextMarshaler]())
		if len(schema) == 0 || onlyOnPointer && !addressable && t.ownSchema() == nil {
			return Object{"nullable": true}
		}
		return schema
	}
	if schema := t.scalar(); schema != nil {
		return schema
	}
	return s.named(t, false, func() Object {
		switch t.Kind {
		case Struct:
			return s.responseMembers(t)
		case Map:
			return Object{"type": "object", "additionalProperties": s.responseOrNull(t.Elem, false)}
		default:
			return Object{"type": "array", "items": s.responseOrNull(t.Elem, t.Go.Kind() == reflect.Slice)}
		}
	})
}

func (s *Schemas) responseOrNull(t *Type, addressable bool) Object {
	schema := s.response(t, addressable)
	if kind := t.Go.Kind(); t.Kind == Pointer || t.Kind == Optional || (kind == reflect.Slice || kind == reflect.Map) && !EncodesItself(t.Go) {
		return orNull(schema)
	}
	return schema
}

func (s *Schemas) responseMembers(t *Type) Object {
	properties, required := Object{}, []string{}
	for _, m := range t.members {
		f := m.field()
		kind := f.Type.Kind()
		canBeEmpty := kind != reflect.Struct && (kind != reflect.Array || f.Type.Len() == 0)
		omitted := f.hasOption("omitzero") || f.hasOption("omitempty") && canBeEmpty
		var schema Object
		switch {
		case m.quoted && !implements[json.Marshaler](f.Plan.Inner().Go):
			schema = f.Plan.Inner().quotedSchema()
			if f.Plan.Kind == Pointer && !omitted {
				schema = orNull(schema)
			}
		case omitted && f.Plan.Kind != Optional: // in place of null
			schema = s.response(f.Plan, false)
		default:
			schema = s.responseOrNull(f.Plan, false)
		}
		properties[m.name] = f.described(schema)
		if !omitted && !m.behindPointer() {
			required = append(required, m.name)
		}
	}
	return ObjectOf(properties, required)
}
