package shape

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"time"
)

// This file describes what a request may hold. It learns whether a value may be null, or left out, by trying that on the checker.

func (f *Field) admitsNull() bool {
	v := f.whenAbsent()
	f.Plan.setNull(v)
	if f.Plan.Go == reflect.TypeFor[json.RawMessage]() {
		v.SetBytes([]byte("null"))
	}
	return f.Plan.admits(f.Rules, v)
}

func (f *Field) whenAbsent() reflect.Value {
	v := reflect.New(f.Plan.Go).Elem()
	f.preset(v)
	return v
}

// IsRequired reports whether a request that fills the field's struct must give the field.
func (f *Field) IsRequired() bool { return !f.Plan.admits(f.Rules, f.whenAbsent()) }

// MayStayEmpty reports whether the rules inside the field are skipped while a request gives none of its parts.
func (f *Field) MayStayEmpty() bool {
	return f.Plan.Inner() != f.Plan && !f.IsRequired() || f.Rules != nil && (f.Rules.shallow || f.Rules.omits(f.whenAbsent()))
}

// Request describes the JSON for a field, or for a whole body that stands in one.
func (s *Schemas) Request(f *Field) Object {
	schema := s.request(f.Plan, f.Rules)
	if f.admitsNull() {
		return orNull(schema)
	}
	return schema
}

// Body is [Schemas.Request] for a whole body, where null does not do for a struct.
func (s *Schemas) Body(f *Field) Object {
	if f.Plan.IsPlainStruct() {
		return s.request(f.Plan, f.Rules)
	}
	return s.Request(f)
}

// request describes the values other than null.
func (s *Schemas) request(outer *Type, rules *Rules) Object {
	t := outer.Inner()
	if rules != nil && rules.shallow && t.within&hasRules != 0 {
		unchecked, _ := (&planner{request: true, unchecked: true}).run(t.Go) // it has been planned before
		t = unchecked
	}
	if schema := byMethods[json.Unmarshaler, encoding.TextUnmarshaler](t); schema != nil {
		if !t.decodesItself && t.scalar() != nil && t.scalar()["type"] == schema["type"] {
			return rules.constrain(schema, outer)
		}
		return rules.mention(schema)
	}
	if schema := t.scalar(); schema != nil {
		return rules.constrain(schema, outer)
	}
	describe := func() Object { return s.requestContainer(t, rules.forItems()) }
	byReference := rules.forItems().saysNothing()
	if t.unchecked {
		byReference = t.holdsItself() // which cannot be written out in place
	}
	var schema Object
	if byReference {
		schema = s.named(t, true, describe)
	} else {
		schema = describe()
	}
	if t.Kind == Struct && outer == t && validOnlyIfOmitted(t, rules) {
		schema = Object{"anyOf": []Object{{"type": "object", "maxProperties": 0}, schema}}
	}
	return rules.constrain(schema, outer)
}

// validOnlyIfOmitted reports whether an empty struct breaks its own rules, but passes since the field's rules skip it.
func validOnlyIfOmitted(t *Type, rules *Rules) bool {
	bare := &Field{Plan: t}
	return rules != nil && rules.omits(bare.whenAbsent()) && bare.IsRequired()
}

func (s *Schemas) requestContainer(t *Type, items *Rules) Object {
	if t.Kind == Struct {
		return s.requestMembers(t)
	}
	item := &Field{Plan: t.Elem, Rules: items}
	if t.Kind == Map {
		return Object{"type": "object", "additionalProperties": s.Request(item)}
	}
	schema := Object{"type": "array", "items": s.Request(item)}
	if t.Go.Kind() == reflect.Array {
		schema["maxItems"] = number(t.Go.Len())
		if item.IsRequired() {
			schema["minItems"] = number(t.Go.Len())
		}
	}
	return schema
}

func (s *Schemas) requestMembers(t *Type) Object {
	properties, required := Object{}, []string{}
	for _, m := range t.members {
		if m.outside {
			continue
		}
		properties[m.name] = s.requestMember(m)
		if m.isRequired() {
			required = append(required, m.name)
		}
	}
	return ObjectOf(properties, required)
}

func (m *member) isRequired() bool {
	return !m.outside && m.field().IsRequired() && !slices.ContainsFunc(m.path[:len(m.path)-1], (*Field).MayStayEmpty)
}

func (s *Schemas) requestMember(m *member) Object {
	f := m.field()
	if !m.quoted {
		return f.described(f.withDefault(s.Request(f), jsonOf))
	}
	schema := f.Plan.Inner().quotedSchema()
	if f.Rules != nil && f.Rules.tag != "" {
		schema[unstated] = f.Rules.tag
	}
	if f.admitsNull() {
		schema = orNull(schema)
	}
	return f.described(f.withDefault(schema, func(v reflect.Value) any { return string(jsonOf(v).(json.RawMessage)) }))
}

func jsonOf(v reflect.Value) any {
	data, err := json.Marshal(v.Addr().Interface())
	if err != nil {
		data = []byte("null")
	}
	return json.RawMessage(data)
}

// withDefault leaves out a default that the field's own rules refuse, which makes the field required.
func (f *Field) withDefault(schema Object, format func(reflect.Value) any) Object {
	if f.Default == nil || f.IsRequired() || f.Plan.Inner().decodesItself && !EncodesItself(f.Plan.Inner().Go) && schema["type"] != "string" {
		return schema
	}
	return with(schema, Object{"default": format(f.whenAbsent())})
}

// NeedsJSON reports whether the struct has a required member that no form can give.
func (t *Type) NeedsJSON() bool {
	return slices.ContainsFunc(t.members, func(m *member) bool { return m.isRequired() && m.field().Source != Form })
}

// NeedsMember reports whether the struct has any required member.
func (t *Type) NeedsMember() bool { return slices.ContainsFunc(t.members, (*member).isRequired) }

// Text describes a field that is parsed from text, or is an upload.
func (s *Schemas) Text(f *Field, source Source) Object {
	one, repeated := f.Plan.Texts()
	if !repeated {
		return f.described(f.withDefault(textSchema(one, f.Rules, source), func(v reflect.Value) any { return formatText(one, v, f.Default[0]) }))
	}
	schema := Object{"type": "array", "items": textSchema(one, f.Rules.forItems(), source)}
	if f.Rules != nil {
		given := *f.Rules
		given.omit = "" // a list of texts that is given is never empty
		schema = given.constrain(schema, f.Plan)
	}
	return f.described(f.withDefault(schema, func(v reflect.Value) any {
		items := make([]any, v.Len())
		for i := range items {
			items[i] = formatText(one, v.Index(i), f.Default[i])
		}
		return items
	}))
}

func isPlainText(t *Type) bool {
	return t.Go != reflect.TypeFor[time.Duration]() && !implements[encoding.TextUnmarshaler](t.Go)
}

func formatText(t *Type, v reflect.Value, text string) any {
	if inner, _ := t.Peek(v); isPlainText(t.Inner()) && t.Inner().Kind != String {
		return jsonOf(inner)
	}
	return text
}

func textSchema(outer *Type, rules *Rules, source Source) Object {
	switch t := outer.Inner(); {
	case t.IsUpload():
		return Object{"type": "string", "format": "binary"}
	case t.Go == reflect.TypeFor[time.Time]() && source != Header: // which takes HTTP dates too
		return rules.mention(Object{"type": "string", "anyOf": []Object{{"type": "string", "format": "date-time"}, {"type": "string", "format": "date"}}})
	case t.ownSchema() != nil && (isPlainText(t) || t.ownSchema()["type"] == "string") && !implements[json.Unmarshaler](t.Go):
		return rules.mention(t.ownSchema())
	case !isPlainText(t):
		return rules.mention(Object{"type": "string"})
	default:
		return rules.constrain(t.scalar(), outer)
	}
}
