package bind

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// filled is what became of one field.
type filled struct {
	schema.Field
	place
	broken bool
}

// object fills a struct. p.node is an object, or absent.
func (d *Decoder) object(v reflect.Value, p place) {
	plan := d.Rules.plan(v.Type())
	results := make([]filled, len(plan.fields))
	for i, f := range plan.fields {
		results[i] = filled{Field: f, place: p.child(f.Key, nil)}
	}
	if p.node != nil {
		for _, m := range p.node.Members {
			at := p.child(m.Key, m.Value)
			switch i := slices.IndexFunc(plan.fields, func(f schema.Field) bool { return f.Matches(m.Key) }); {
			case i >= 0:
				results[i].place = at
			case !d.AllowUnknown && !m.Value.Absent():
				d.report(at, Problem{Text: "unknown key" + spelling.Hint(m.Key, plan.keys)})
			}
		}
	}
	for i := range results {
		before := len(d.Problems)
		d.field(results[i].In(v), &results[i])
		results[i].broken = len(d.Problems) > before
	}
	if plan.hasRules && !d.skipRules {
		d.validateTags(v, p, results)
	}
}

func (d *Decoder) field(v reflect.Value, f *filled) {
	absent := f.node.Absent() && !f.node.BadCast()
	if text, ok := f.Tag.Lookup("default"); ok && absent {
		f.near = tree.Pos{Source: &tree.Source{Name: fmt.Sprintf("the default tag of %s", f.GoPath)}}
		f.node, absent = tree.Scalar(tree.String, text, f.near), false
	}
	rules := f.Tag.Get("validate")
	if !d.skipRules && (rules == "-" || absent && strings.HasPrefix(rules, "omit")) {
		d.skipRules = true
		defer func() { d.skipRules = false }()
	}
	d.value(v, f.place)
}
