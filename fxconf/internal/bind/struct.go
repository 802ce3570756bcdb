package bind

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/suggest"
)

// field is a struct field that configuration fills. Embedded structs are flattened.
type field struct {
	reflect.StructField
	key string
	// exact is set for a key from a tag. A field's own name matches in any letter case.
	exact bool
	// goPath is the field's path from the struct, as the validator spells it.
	goPath string
}

func (f field) matches(key string) bool {
	return key == f.key || !f.exact && strings.EqualFold(key, f.key)
}

func fieldsOf(t reflect.Type, outer []reflect.Type) []field {
	var own, inherited []field
	for f := range t.Fields() {
		key, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer && f.IsExported() {
			inner = inner.Elem()
		}
		switch {
		case key == "-":
		case f.Anonymous && key == "" && inner.Kind() == reflect.Struct && !isLeaf(inner):
			if slices.Contains(outer, inner) {
				continue
			}
			for _, sub := range fieldsOf(inner, append(outer, t)) {
				sub.Index, sub.goPath = slices.Concat(f.Index, sub.Index), f.Name+"."+sub.goPath
				inherited = append(inherited, sub)
			}
		case f.IsExported() && key == "":
			own = append(own, field{StructField: f, key: strings.ToLower(f.Name[:1]) + f.Name[1:], goPath: f.Name})
		case f.IsExported():
			own = append(own, field{StructField: f, key: key, exact: true, goPath: f.Name})
		}
	}
	for _, f := range inherited {
		if !slices.ContainsFunc(own, func(o field) bool { return o.matches(f.key) }) {
			own = append(own, f)
		}
	}
	return own
}

// in returns the field of v, making the embedded structs that it lies in.
func (f field) in(v reflect.Value) reflect.Value {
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

// filled is what became of one field.
type filled struct {
	field
	place
	broken bool
}

// object fills a struct. p.node is an object, or absent.
func (d *Decoder) object(v reflect.Value, p place) {
	plan := d.Rules.plan(v.Type())
	results := make([]filled, len(plan.fields))
	for i, f := range plan.fields {
		results[i] = filled{field: f, place: p.child(f.key, nil)}
	}
	if p.node != nil {
		for _, m := range p.node.Members {
			at := p.child(m.Key, m.Value)
			switch i := slices.IndexFunc(plan.fields, func(f field) bool { return f.matches(m.Key) }); {
			case i >= 0:
				results[i].place = at
			case !d.AllowUnknown && !m.Value.Absent():
				d.report(at, Problem{Text: "unknown key" + suggest.Hint(m.Key, plan.keys)})
			}
		}
	}
	for i := range results {
		before := len(d.Problems)
		d.field(results[i].in(v), &results[i])
		results[i].broken = len(d.Problems) > before
	}
	if plan.hasRules && !d.skipRules {
		d.validateTags(v, p, results)
	}
}

func (d *Decoder) field(v reflect.Value, f *filled) {
	absent := f.node.Absent() && !f.node.BadCast()
	if text, ok := f.Tag.Lookup("default"); ok && absent {
		f.near = tree.Pos{Source: &tree.Source{Name: fmt.Sprintf("the default tag of %s", f.goPath)}}
		f.node, absent = tree.Scalar(tree.String, text, f.near), false
	}
	rules := f.Tag.Get("validate")
	if !d.skipRules && (rules == "-" || absent && strings.HasPrefix(rules, "omit")) {
		d.skipRules = true
		defer func() { d.skipRules = false }()
	}
	d.value(v, f.place)
}
