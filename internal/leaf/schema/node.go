package schema

import (
	"cmp"
	"slices"
)

// Node is a JSON Schema of draft 7, which editors know best. Its zero value allows anything.
//
// It describes one layer as it is written. So no key is required, and any value may be null or a reference.
type Node struct {
	Dialect     string `json:"$schema,omitempty"`
	Title       string `json:"title,omitempty"`
	Ref         string `json:"$ref,omitempty"`
	Description string `json:"description,omitempty"`

	Type     []string `json:"type,omitempty"`
	Pattern  string   `json:"pattern,omitempty"`
	Enum     []any    `json:"enum,omitempty"`
	Examples []string `json:"examples,omitempty"`
	Default  any      `json:"default,omitempty"`
	Minimum  *float64 `json:"minimum,omitempty"`
	Maximum  *float64 `json:"maximum,omitempty"`

	Properties        map[string]*Node `json:"properties,omitempty"`
	PatternProperties map[string]*Node `json:"patternProperties,omitempty"`
	// Others is nil, false or a *Node.
	Others   any      `json:"additionalProperties,omitempty"`
	Required []string `json:"required,omitempty"`
	Items    *Node    `json:"items,omitempty"`

	AnyOf []*Node `json:"anyOf,omitempty"`
	AllOf []*Node `json:"allOf,omitempty"`
	If    *Node   `json:"if,omitempty"`
	Then  *Node   `json:"then,omitempty"`
	Else  *Node   `json:"else,omitempty"`

	Definitions map[string]*Node `json:"definitions,omitempty"`
}

// Text is cast to the type that is wanted. These say which text may be; a $ may be a reference.
const (
	reference   = `\$`
	objectText  = `\$|^\s*\{`
	numberText  = `\$|^\s*[-+]?[.0-9]`
	booleanText = `\$|^\s*([TtFfYyNnOo][A-Za-z]{1,4}|[01])\s*$`
)

func of(kind, text string) *Node { return &Node{Type: []string{kind, "string", "null"}, Pattern: text} }

// Object allows any keys. If values is not nil, that is what they hold.
func Object(values *Node) *Node {
	n := of("object", objectText)
	if values != nil {
		n.Others, n.PatternProperties = values, map[string]*Node{"^_nullify$": {}}
	}
	return n
}

// Array also allows text, which is split at commas.
func Array(items *Node) *Node {
	n := of("array", "")
	n.Items = items
	return n
}

// Choice allows one of the values.
func Choice[T any](values ...T) *Node {
	choices := []any{nil}
	for _, v := range values {
		choices = append(choices, v)
	}
	return &Node{AnyOf: []*Node{{Enum: choices}, {Type: []string{"string"}, Pattern: reference}}}
}

// When applies then to an object whose key has one of the values.
func When(key string, values []string, then map[string]*Node) *Node {
	condition := &Node{Required: []string{key}, Properties: map[string]*Node{key: {Enum: Choice(values...).AnyOf[0].Enum[1:]}}}
	return &Node{If: condition, Then: &Node{Properties: then}}
}

// Open allows keys that n does not know.
func (n *Node) Open() *Node {
	if n.Others == false {
		n.Others = nil
	}
	return n
}

// Define keeps def in the root n, and returns a reference to it.
func (n *Node) Define(name string, def *Node) *Node {
	set(&n.Definitions, name, def)
	return &Node{Ref: "#/definitions/" + name}
}

func set(m *map[string]*Node, key string, n *Node) {
	if *m == nil {
		*m = map[string]*Node{}
	}
	(*m)[key] = n
}

// Put adds what one reader knows of a path. Where several read it, all their keys are allowed.
func (n *Node) Put(path []string, known *Node) {
	for _, key := range slices.Backward(path) {
		outer := &Node{}
		set(&outer.Properties, key, known)
		known = outer
	}
	n.merge(known)
}

func (n *Node) merge(other *Node) {
	if n.Type == nil && n.AnyOf == nil && n.Ref == "" { // so far it was only the way to others
		*n, other = *other, new(*n)
	}
	for key, sub := range other.Properties {
		if own := n.Properties[key]; own != nil {
			own.merge(sub)
		} else {
			set(&n.Properties, key, sub)
		}
	}
	for pattern, sub := range other.PatternProperties {
		set(&n.PatternProperties, pattern, sub)
	}
	n.Others = cmp.Or(n.Others, other.Others)
	if n.Definitions == nil {
		n.Definitions = other.Definitions
	}
}
