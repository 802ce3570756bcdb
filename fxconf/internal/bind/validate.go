package bind

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"

	"github.com/go-playground/validator/v10"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

// Rules remembers what it learns about struct types. It is safe for concurrent use.
type Rules struct {
	plans     sync.Map // reflect.Type to *plan
	validator func() *validator.Validate
}

// NewRules returns rules that check a secret's text, which reveal gets from it.
func NewRules[Secret any](reveal func(Secret) string) *Rules {
	return &Rules{validator: sync.OnceValue(func() *validator.Validate {
		v := validator.New(validator.WithRequiredStructEnabled())
		v.RegisterCustomTypeFunc(func(field reflect.Value) any {
			secret, _ := reflect.TypeAssert[Secret](field)
			return reveal(secret)
		}, *new(Secret))
		return v
	})}
}

type plan struct {
	fields   []schema.Field
	keys     []string
	hasRules bool
}

func (r *Rules) plan(t reflect.Type) *plan {
	if known, ok := r.plans.Load(t); ok {
		return known.(*plan)
	}
	p := &plan{fields: schema.Fields(t)}
	for _, f := range p.fields {
		p.keys = append(p.keys, f.Key)
		p.hasRules = p.hasRules || f.Tag.Get("validate") != ""
	}
	r.plans.Store(t, p)
	return p
}

// guard turns a panic in other code, such as the validator's for a mistyped tag, into a problem.
func (d *Decoder) guard(p place, what string) {
	if cause := recover(); cause != nil {
		d.report(p, Problem{Text: what, Cause: fmt.Errorf("%v", cause)})
	}
}

// validateTags checks the struct's own fields. The structs inside it were checked
// as they were decoded, so they need no dive tag.
func (d *Decoder) validateTags(v reflect.Value, p place, fields []filled) {
	defer d.guard(p, fmt.Sprintf("a validate tag of %s is wrong", v.Type()))
	failures, _ := errors.AsType[validator.ValidationErrors](d.Rules.validator().Struct(v.Addr().Interface()))
	for _, failure := range failures {
		name := strings.TrimPrefix(failure.StructNamespace(), v.Type().Name()+".")
		for _, f := range fields {
			rest, ok := strings.CutPrefix(name, f.GoPath)
			if at, own := descend(f.place, rest); ok && own && !f.broken {
				d.report(at, broken(at.node, failure, fields))
			}
		}
	}
}

// descend follows the validator's "[1][key]" below a field. It stops at a nested struct's field.
func descend(p place, rest string) (_ place, own bool) {
	for rest != "" {
		step, after, closed := strings.Cut(rest, "]")
		key, opened := strings.CutPrefix(step, "[")
		if !opened || !closed {
			return p, false
		}
		if !p.node.Is(tree.Object) {
			key = tree.IndexKey(key)
		}
		p, rest = p.child(key, tree.Path{key}.Locate(p.node)), after
	}
	return p, true
}

func broken(n *tree.Node, failure validator.FieldError, fields []filled) Problem {
	rule, param := failure.Tag(), failure.Param()
	for _, f := range fields { // a rule may name another field
		if f.Name == param {
			param = f.Key
		}
	}
	if strings.HasPrefix(rule, "required") {
		return missing(n, rule, param)
	}
	subject := ""
	if k := failure.Kind(); k == reflect.String || k == reflect.Slice || k == reflect.Map {
		subject = "in length "
	}
	text, known := map[string]string{
		"min": subject + "must be at least ", "gte": subject + "must be at least ", "gt": subject + "must be more than ",
		"max": subject + "must be at most ", "lte": subject + "must be at most ", "lt": subject + "must be less than ",
		"len": subject + "must be ", "oneof": "must be one of: ",
	}[rule]
	switch {
	case known:
		text += param
	case param == "":
		text = fmt.Sprintf("does not meet the rule %q", rule)
	default:
		text = fmt.Sprintf("does not meet the rule %q", rule+"="+param)
	}
	if n.Absent() {
		return Problem{Text: "not set, but " + strings.Replace(text, "does not meet", "must meet", 1)}
	}
	return Problem{Value: n, Text: text}
}

func missing(n *tree.Node, rule, param string) Problem {
	text := "a value is required"
	if condition, ok := strings.CutPrefix(rule, "required_"); ok {
		text += " " + strings.ReplaceAll(condition, "_", " ") + " " + param
	}
	switch {
	case !n.Absent():
		text += ", and it must not be empty or zero"
	case n != nil && n.Trace != nil:
		text += "; set " + n.Trace.Via
	}
	return Problem{Text: text}
}

// validateMethod calls the value's own Validate, and reports each joined error by itself.
func (d *Decoder) validateMethod(v reflect.Value, p place) {
	own, ok := reflect.TypeAssert[interface{ Validate() error }](v.Addr())
	if !ok {
		return
	}
	defer d.guard(p, fmt.Sprintf("%s.Validate panicked", v.Type()))
	errs := []error{own.Validate()}
	if joined, ok := errs[0].(interface{ Unwrap() []error }); ok && strings.Contains(errs[0].Error(), "\n") {
		errs = joined.Unwrap()
	}
	for _, err := range errs {
		if err != nil {
			d.report(p, Problem{Cause: err})
		}
	}
}
