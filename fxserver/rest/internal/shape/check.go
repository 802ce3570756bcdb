package shape

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-playground/validator/v10"
)

type selfChecking interface{ Validate() error }

// Check runs the validate tags at every depth of v, a t that can be addressed, and returns the first few problems.
// If there is none it calls the methods Validate, the innermost first, up to the first error.
func (t *Type) Check(v reflect.Value) []*Problem {
	const most = 10
	c := checker{pass: hasRules, room: most}
	c.value(t, nil, v, reflect.Value{})
	if len(c.problems) == 0 {
		c = checker{pass: hasMethods, room: 1}
		c.value(t, nil, v, reflect.Value{})
	}
	return c.problems
}

// admits reports whether v meets the tags that depend on nothing else: neither on other fields nor on what is outside the body.
func (t *Type) admits(rules *Rules, v reflect.Value) bool {
	c := checker{pass: hasRules, room: 1, alone: true}
	c.value(t, rules, v, reflect.Value{})
	return len(c.problems) == 0
}

type checker struct {
	pass     traits // hasRules or hasMethods
	alone    bool
	room     int
	problems []*Problem
}

func (c *checker) isFull() bool { return len(c.problems) >= c.room }

// locate puts the problems that were found since a count under a step.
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
	case t.Kind == Struct:
		c.fields(t, inner)
	case t.Kind == List, t.Kind == Bytes:
		c.items(t, rules.forItems(), inner, parent)
	case t.Kind == Map:
		c.entries(t, rules, inner, parent)
	}
	if c.pass == hasMethods && t.validates {
		c.callValidate(t, inner)
	}
}

func (c *checker) meets(t *Type, rules *Rules, v, parent reflect.Value) bool {
	tag := rules.tag
	if c.alone {
		tag = rules.unconditional
	}
	err := rules.judge(tag, t, v, parent)
	if err == nil && rules.dynamic != "" {
		err = rules.judgeDynamic(v)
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

func (c *checker) fields(t *Type, v reflect.Value) {
	for _, f := range t.Fields {
		switch {
		case !c.concerns(f.Plan, f.Rules), c.alone && f.IsOutside():
		case c.pass == hasMethods && f.Tag.Get("json") == "-" && f.Source == "" && !f.IsBody && !f.Plan.HasOutside(): // no request sets it
		case c.pass == hasMethods && f == t.validatesFor:
			if inner, found := f.Plan.Peek(f.In(v)); found && inner.Kind() == reflect.Struct {
				c.fields(f.Plan.Inner(), inner)
			}
		default:
			before := len(c.problems)
			c.value(f.Plan, f.Rules, f.In(v), v)
			c.locate(before, step{field: f})
		}
	}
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
	own, _ := reflect.TypeAssert[selfChecking](v.Addr())
	if err := own.Validate(); err != nil {
		c.problems = append(c.problems, &Problem{Cause: err})
	}
}
