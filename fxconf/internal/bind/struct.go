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
	*schema.Field
	place
	broken bool
}

// object fills a struct. p.node is an object, or absent.
func (d *Decoder) object(v reflect.Value, p place) {
	plan := d.Rules.plan(v.Type())
	results := make([]filled, len(plan.fields))
	paths := make(tree.Path, 0, len(plan.fields)*(len(p.path)+1)) // one allocation for them all
	for i := range plan.fields {
		start := len(paths)
		paths = append(append(paths, p.path...), plan.fields[i].Key)
		results[i] = filled{Field: &plan.fields[i], place: place{path: slices.Clip(paths[start:]), near: p.near}}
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
