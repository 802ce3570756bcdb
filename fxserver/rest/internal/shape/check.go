package shape

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-playground/validator/v10"
)

type selfValidating interface{ Validate() error }

// Check runs the validate tags at every depth of v, a t that can be addressed, and returns the first few problems.
// If there is none it calls the methods Validate, the innermost first, up to the first error.
func (t *Type) Check(v reflect.Value) []*Problem {
	const most = 10
	c := checker{pass: hasRules, maxProblems: most}
	c.value(t, nil, v, reflect.Value{})
	if len(c.problems) == 0 {
		c = checker{pass: hasMethods, maxProblems: 1}
		c.value(t, nil, v, reflect.Value{})
	}
	return c.problems
}

// admits reports whether v meets the tags that depend on nothing else: neither on other fields nor on what is outside the body.
func (t *Type) admits(rules *Rules, v reflect.Value) bool {
	c := checker{pass: hasRules, maxProblems: 1, unconditionalOnly: true}
	c.value(t, rules, v, reflect.Value{})
	return len(c.problems) == 0
}

type checker struct {
	pass              traits // hasRules or hasMethods
	unconditionalOnly bool
	maxProblems       int
	problems          []*Problem
	// seen is nil until the walk meets a type that decodes itself, and may have made a cycle.
	seen map[visited]bool
}

type visited struct {
	*Type
	address uintptr
}

func (c *checker) isFull() bool { return len(c.problems) >= c.maxProblems }

// locate puts a step in front of the path of each problem from the index since onwards.
func (c *checker) locate(since int, s step) {
	for _, p := range c.problems[since:] {
		p.under(s)
	}
}

func (c *checker) concerns(t *Type, rules *Rules) bool {
	return t.within&c.pass != 0 || rules != nil && c.pass == hasRules
}

func (c *checker) value(t *Type, rules *Rules, v, parent reflect.Value) {
	if !c.concerns(t, rules) || c.isFull() {
		return
	}
	if c.pass == hasRules && rules != nil && !c.meets(t, rules, v, parent) {
		return
	}
	inner, found := t.Peek(v)
	if !found || rules.omits(v) {
		return
	}
	t = t.Inner()
	switch {
	case rules != nil && rules.shallow:
		return
	case t.Kind == Struct && c.hasSeen(t, inner, v.Kind() == reflect.Pointer):
		return
	case t.Kind == Struct:
		c.fields(t, t.hidden, inner)
	case t.Kind == List, t.Kind == Bytes:
		c.items(t, rules.forItems(), inner, parent)
	case t.Kind == Map:
		c.entries(t, rules, inner, parent)
	}
	if c.pass == hasMethods && t.validates {
		c.callValidate(t, inner)
	}
}

func (c *checker) hasSeen(t *Type, v reflect.Value, behindPointer bool) bool {
	if c.seen == nil && t.decodesItself {
		c.seen = map[visited]bool{}
	}
	if c.seen == nil || !behindPointer {
		return false
	}
	key := visited{t, v.Addr().Pointer()}
	seen := c.seen[key]
	c.seen[key] = true
	return seen
}

func (c *checker) meets(t *Type, rules *Rules, v, parent reflect.Value) bool {
	tag := rules.tag
	if c.unconditionalOnly {
		tag = rules.unconditional
	}
	var err error
	if t.Inner().Kind == Any {
		err = rules.validateAny(tag, t, v, parent)
	} else {
		err = rules.validate(tag, t, v, parent)
	}
	if err == nil {
		return true
	}
	text := "is not valid"
	if failures, ok := errors.AsType[validator.ValidationErrors](err); ok {
		text = describe(failures[0])
	}
	c.problems = append(c.problems, &Problem{Text: text, Cause: err})
	return false
}

func describe(failure validator.FieldError) string {
	switch name := failure.Tag(); {
	case name == "required":
		return "is required"
	case failure.Param() == "" || strings.Contains(name, "|"):
		return "does not meet the rule " + name
	default:
		return "does not meet the rule " + name + "=" + failure.Param()
	}
}

// fields checks a struct. hidden is [Type.hidden] of t, or of the struct that embeds t.
func (c *checker) fields(t *Type, hidden map[*Field]bool, v reflect.Value) {
	for _, f := range t.Fields {
		if !c.concerns(f.Plan, f.Rules) || len(hidden) > 0 && hidden[f] || c.unconditionalOnly && f.IsOutside() {
			continue
		}
		before, value := len(c.problems), f.In(v)
		switch {
		case f.Flat:
			c.embedded(t, f, hidden, v)
		case f.isUnsettable() && (c.pass == hasMethods || f.Rules == nil):
		case c.pass == hasMethods && f.mayBeLeftOut() && value.IsZero():
		default:
			c.value(f.Plan, f.Rules, value, v)
		}
		c.locate(before, step{field: f})
	}
}

func (c *checker) embedded(holder *Type, f *Field, hidden map[*Field]bool, parent reflect.Value) {
	v, t := f.In(parent), f.Plan.Inner()
	if c.pass == hasRules && f.Rules != nil && !c.meets(f.Plan, f.Rules, v, parent) {
		return
	}
	inner, found := f.Plan.Peek(v)
	if !found || f.Rules.omits(v) || f.Rules != nil && f.Rules.shallow || c.hasSeen(t, inner, v.Kind() == reflect.Pointer) {
		return
	}
	c.fields(t, hidden, inner)
	if c.pass == hasMethods && t.validates && f != holder.validatesFor { // else it is called as the holder's
		c.callValidate(t, inner)
	}
}

func (f *Field) isUnsettable() bool {
	return f.Tag.Get("json") == "-" && f.Source == "" && !f.IsBody && !f.Plan.HasOutside()
}

// mayBeLeftOut is for a field whose zero value stands for one that was not sent.
func (f *Field) mayBeLeftOut() bool {
	return f.Source != "" && f.Source != Path || f.hasOption("omitempty") || f.hasOption("omitzero") || f.inQuery
}

func (c *checker) items(t *Type, rules *Rules, v, parent reflect.Value) {
	for i := 0; i < v.Len() && c.concerns(t.Elem, rules) && !c.isFull(); i++ {
		before := len(c.problems)
		c.value(t.Elem, rules, v.Index(i), parent)
		if len(c.problems) > before {
			c.locate(before, itemStep(strconv.Itoa(i)))
		}
	}
}

func (c *checker) entries(t *Type, rules *Rules, v, parent reflect.Value) {
	if !c.concerns(t.Key, rules.forKeys()) && !c.concerns(t.Elem, rules.forItems()) {
		return
	}
	key, item := reflect.New(t.Key.Go).Elem(), reflect.New(t.Elem.Go).Elem()
	for entries := v.MapRange(); entries.Next() && !c.isFull(); {
		key.SetIterKey(entries)
		item.SetIterValue(entries)
		before := len(c.problems)
		c.value(t.Key, rules.forKeys(), key, parent)
		c.value(t.Elem, rules.forItems(), item, parent)
		if len(c.problems) > before {
			c.locate(before, itemStep(fmt.Sprint(entries.Key())))
		} else if c.pass == hasMethods { // which may have tidied the copy
			v.SetMapIndex(entries.Key(), item)
		}
	}
}

func (c *checker) callValidate(t *Type, v reflect.Value) {
	for holder, inner := t, v; holder.validatesFor != nil; holder = holder.validatesFor.Plan.Inner() {
		var found bool
		inner, found = holder.validatesFor.Plan.Peek(holder.validatesFor.In(inner))
		if !found { // the method is that of an embedded pointer, which is nil
			return
		}
	}
	if c.isFull() {
		return
	}
	own, _ := reflect.TypeAssert[selfValidating](v.Addr())
	if err := own.Validate(); err != nil {
		c.problems = append(c.problems, &Problem{Cause: err})
	}
}
