package schema

import (
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// For returns the schema of a T.
func For[T any]() *Node { return Of(reflect.TypeFor[T]()) }

// Of returns the schema of a type.
func Of(t reflect.Type) *Node { return describe(t, nil) }

func describe(t reflect.Type, outer []reflect.Type) *Node {
	if slices.Contains(outer, t) {
		return &Node{}
	}
	outer = append(outer, t)
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Pointer:
		return describe(t.Elem(), outer)
	case t == reflect.TypeFor[time.Duration]():
		n := of("number", numberText)
		n.Description = "A duration, such as 5s, or a number of milliseconds."
		return n
	case takesJSON(t):
		return &Node{}
	case IsLeaf(t), t.Kind() == reflect.String:
		return &Node{Type: []string{"string", "number", "boolean", "null"}}
	case t.Kind() == reflect.Bool:
		return &Node{Type: []string{"boolean", "integer", "string", "null"}, Pattern: booleanText}
	case zero.CanInt(), zero.CanUint():
		return of("integer", numberText)
	case zero.CanFloat():
		return of("number", numberText)
	case t.Kind() == reflect.Slice, t.Kind() == reflect.Array:
		return Array(describe(t.Elem(), outer))
	case t.Kind() == reflect.Map:
		return Object(describe(t.Elem(), outer))
	case t.Kind() == reflect.Struct && (t.NumField() == 0 || len(Fields(t)) > 0): // so not fxconf.Value
		return object(t, outer)
	}
	return &Node{}
}

func object(t reflect.Type, outer []reflect.Type) *Node {
	n := Object(&Node{})
	n.Others, n.Properties = false, map[string]*Node{}
	for _, f := range Fields(t) {
		n.Properties[f.Key] = annotate(describe(f.Type, outer), f)
		if !f.exact {
			n.PatternProperties[anyCase(f.Key)] = n.Properties[f.Key]
		}
	}
	return n
}

func anyCase(word string) string {
	var b strings.Builder
	for _, r := range word {
		b.WriteString("[" + strings.ToUpper(string(r)) + strings.ToLower(string(r)) + "]")
	}
	return "^" + b.String() + "$"
}

// annotate adds what a field's tags say.
func annotate(n *Node, f Field) *Node {
	text := n.Pattern == "" && slices.Contains(n.Type, "number")
	own, _, _ := strings.Cut(","+f.Tag.Get("validate"), ",dive")
	bounded := n.Pattern == numberText && n.Description == ""
	for rule := range strings.SplitSeq(own, ",") {
		name, param, _ := strings.Cut(rule, "=")
		limit, err := strconv.ParseFloat(param, 64)
		switch {
		case name == "omitempty" || strings.Contains(rule, "|"): // what follows does not always hold
			text, bounded = false, false
		case name == "required":
			n.Description = strings.TrimSpace("Required. " + n.Description)
		case name == "oneof" && text && !strings.Contains(param, "'"):
			n.Type, n.AnyOf = nil, Choice(strings.Fields(param)...).AnyOf
		case err != nil || !bounded:
		case name == "min" || name == "gte" || name == "gt":
			n.Minimum = &limit
		case name == "max" || name == "lte" || name == "lt":
			n.Maximum = &limit
		}
	}
	if value, ok := f.Tag.Lookup("default"); ok && !strings.Contains(f.Type.String(), "fxconf.Secret") {
		n.Default = value
		if n.Pattern != "" && json.Valid([]byte(value)) {
			n.Default = json.RawMessage(value)
		}
	}
	return n
}
