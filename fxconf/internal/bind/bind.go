// Package bind decodes a resolved tree into Go values. It is the reflection of
// fxconf, and it keeps going after a problem so that all are reported at once.
package bind

import (
	"encoding"
	"encoding/json"
	"fmt"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

// Problem is one thing wrong with a section.
type Problem struct {
	At   tree.Pos
	Path tree.Path
	// Value, if set, is shown before Text, unless it is secret.
	Value *tree.Node
	Text  string
	// Cause, if set, is other code's error, which may quote the value.
	Cause error
}

// Types names the types of package fxconf that get special treatment.
type Types struct {
	Secret, Raw reflect.Type
	// NewRaw makes a value of type Raw. n may be nil.
	NewRaw func(n *tree.Node, path tree.Path, near tree.Pos) any
}

// Decoder decodes one section.
type Decoder struct {
	Types
	Rules        *Rules
	AllowUnknown bool

	Problems []Problem
	// Secrets lists the paths that were decoded into the secret type.
	Secrets []tree.Path

	skipRules bool
}

// place is a spot in the tree. Where there is no node, near is the closest position.
type place struct {
	node *tree.Node
	path tree.Path
	near tree.Pos
}

func (p place) child(key string, n *tree.Node) place {
	out := place{node: n, path: p.path.Key(key), near: p.near}
	if n != nil {
		out.near = n.Pos
	}
	return out
}

// Decode fills target, a pointer, from n, which may be nil.
func (d *Decoder) Decode(target any, n *tree.Node, path tree.Path, near tree.Pos) {
	if n != nil {
		near = n.Pos
	}
	d.value(reflect.ValueOf(target).Elem(), place{n, path, near})
}

func (d *Decoder) report(p place, problem Problem) {
	problem.At, problem.Path = p.near, p.path
	d.Problems = append(d.Problems, problem)
}

func (d *Decoder) isNot(p place, want string) {
	d.report(p, Problem{Value: p.node, Text: "is not " + want})
}

func (d *Decoder) value(v reflect.Value, p place) {
	switch {
	case v.Type() == d.Raw:
		v.Set(reflect.ValueOf(d.NewRaw(p.node, p.path, p.near)))
		return
	case v.Type() == d.Secret:
		d.Secrets = append(d.Secrets, p.path)
	}
	before := len(d.Problems)
	switch {
	case p.node.BadCast():
		d.isNot(p, p.node.Trace.Want)
	case p.node.Absent():
		if v.Kind() != reflect.Struct || schema.IsLeaf(v.Type()) {
			return
		}
		d.object(v, p) // for its defaults and rules
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.value(v.Elem(), p)
		return
	case schema.IsLeaf(v.Type()):
		d.leaf(v, p)
	default:
		d.byKind(v, p)
	}
	if len(d.Problems) == before && !d.skipRules {
		d.validateMethod(v, p)
	}
}

func (d *Decoder) leaf(v reflect.Value, p place) {
	target := v.Addr().Interface()
	_, takesText := target.(encoding.TextUnmarshaler)
	scalar := p.node.Kind <= tree.String
	var err error
	if custom, ok := target.(json.Unmarshaler); ok && (!takesText || !scalar) {
		err = custom.UnmarshalJSON(p.node.JSON())
	} else if !scalar {
		d.isNot(p, "a "+v.Type().String())
	} else {
		switch target := target.(type) {
		case *time.Duration:
			*target, err = ParseDuration(p.node.Canonical())
		case *time.Time:
			*target, err = ParseTime(p.node.Text)
		case *url.URL:
			d.url(target, p)
		case encoding.TextUnmarshaler:
			err = unmarshalText(target, p.node)
		}
	}
	if err != nil {
		d.report(p, Problem{Value: p.node, Text: "is not a " + v.Type().String(), Cause: err})
	}
}

// unmarshalText offers a bare number as it was written, and then in decimal: a Secret wants 0x1F, and a ByteSize 31.
func unmarshalText(target encoding.TextUnmarshaler, n *tree.Node) error {
	err := target.UnmarshalText([]byte(n.AsText()))
	if err != nil && n.Canonical() != n.AsText() {
		return target.UnmarshalText([]byte(n.Canonical()))
	}
	return err
}

func (d *Decoder) url(target *url.URL, p place) {
	u, err := url.Parse(strings.TrimSpace(p.node.Text))
	if err != nil || p.node.Kind != tree.String {
		// Neither the value nor the parser's error is shown: a password in a broken URL cannot be found.
		d.report(p, Problem{Text: "not a URL; percent-encode special characters, such as %40 for @ in a password"})
		return
	}
	*target = *u
}

// as returns the node if it has the kind, or else its text cast to the named type.
func (d *Decoder) as(p place, kind tree.Kind, cast, want string) *tree.Node {
	if p.node.Kind == kind {
		return p.node
	}
	if p.node.Kind == tree.String || p.node.Kind == tree.Number && kind == tree.Bool {
		text := p.node.Text
		if kind < tree.String {
			text = p.node.Canonical()
		}
		n, described := resolve.Cast(text, cast, p.node.Pos, 0)
		if n != nil {
			trace := &tree.Trace{From: []*tree.Node{p.node}}
			if p.node.Trace != nil {
				trace.Via = p.node.Trace.Via
			}
			return tree.Map(n, func(part *tree.Node) { part.Pos, part.Trace = p.node.Pos, trace }, nil)
		}
		if kind == tree.Bool {
			want = described
		}
	}
	d.isNot(p, want)
	return nil
}

func (d *Decoder) byKind(v reflect.Value, p place) {
	switch kind := v.Kind(); {
	case kind == reflect.String:
		d.text(v, p)
	case kind == reflect.Bool:
		n := d.as(p, tree.Bool, "boolean", "a boolean")
		if n != nil {
			v.SetBool(n.Text == "true")
		}
	case v.CanInt(), v.CanUint():
		d.integer(v, p)
	case v.CanFloat():
		n := d.as(p, tree.Number, "double", "a number")
		if n != nil {
			f, err := strconv.ParseFloat(n.Text, v.Type().Bits())
			v.SetFloat(f)
			if err != nil {
				d.isNot(p, "in the range of a "+kind.String())
			}
		}
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 && p.node.Kind == tree.String:
		v.SetBytes([]byte(p.node.Text))
	case kind == reflect.Slice, kind == reflect.Array:
		d.list(v, p)
	case kind == reflect.Map, kind == reflect.Struct:
		p.node = d.as(p, tree.Object, "object", "an object")
		if p.node == nil {
			return
		}
		if kind == reflect.Map {
			d.entries(v, p)
		} else {
			d.object(v, p)
		}
	case kind == reflect.Interface && v.NumMethod() == 0:
		v.Set(reflect.ValueOf(d.untyped(p)))
	default:
		d.report(p, Problem{Text: fmt.Sprintf(`configuration cannot fill a %s; tag the field json:"-"`, v.Type())})
	}
}

func (d *Decoder) text(v reflect.Value, p place) {
	n := p.node
	switch {
	case n.Kind > tree.String:
		d.isNot(p, "a string")
	case n.Kind != tree.String && n.Trace == nil && !n.Source.Untyped:
		d.isNot(p, "a string; put it in quotes")
	default:
		v.SetString(n.AsText())
	}
}

func (d *Decoder) integer(v reflect.Value, p place) {
	if p.node.Kind != tree.Number && p.node.Kind != tree.String {
		d.isNot(p, "an integer")
		return
	}
	text := wholeNumber(strings.TrimSpace(p.node.Canonical()), p.node.Kind == tree.Number)
	var err error
	if v.CanInt() {
		var i int64
		i, err = strconv.ParseInt(text, 10, v.Type().Bits())
		v.SetInt(i)
	} else {
		var u uint64
		u, err = strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, v.Type().Bits())
		v.SetUint(u)
	}
	digits := strings.TrimLeft(text, "+-")
	switch {
	case err == nil:
	case digits != "" && strings.Trim(digits, "0123456789") == "":
		d.isNot(p, "in the range of "+v.Kind().String())
	default:
		d.isNot(p, "an integer")
	}
}

func (d *Decoder) list(v reflect.Value, p place) {
	n := p.node.AsList()
	if n == p.node {
		n = d.as(p, tree.Array, "array", "an array")
	}
	switch {
	case n == nil:
		return
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(n.Items), len(n.Items)))
	case v.Len() != len(n.Items):
		d.isNot(p, fmt.Sprintf("an array of %d", v.Len()))
		return
	}
	secrets := len(d.Secrets)
	members, indexed := p.node.Indexed()
	for i, item := range n.Items {
		key := tree.ItemKey(i)
		if indexed {
			key = members[i].Key
		}
		d.value(v.Index(i), p.child(key, item))
	}
	if p.node.Kind == tree.String && len(d.Secrets) > secrets { // the secrets were cut from one string
		d.Secrets = append(d.Secrets, p.path)
	}
}

func (d *Decoder) entries(v reflect.Value, p place) {
	v.Set(reflect.MakeMapWithSize(v.Type(), len(p.node.Members)))
	for _, m := range p.node.Members {
		if m.Value.Absent() && !m.Value.BadCast() { // null is how a higher layer removes an entry
			continue
		}
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		d.value(key, p.child(m.Key, keyNode(m, key)))
		d.value(value, p.child(m.Key, m.Value))
		v.SetMapIndex(key, value)
	}
}

// keyNode is the key of a map entry as a value. For a number, 0x10 and 1_000 count as they do in YAML.
func keyNode(m tree.Member, key reflect.Value) *tree.Node {
	if decimal, ok := format.BareNumber(m.Key); ok && (key.CanInt() || key.CanUint() || key.CanFloat()) {
		return tree.Scalar(tree.String, decimal, m.Value.Pos)
	}
	return tree.Scalar(tree.String, m.Key, m.Value.Pos)
}

// untyped is the value for a field of type any. Integers stay exact.
func (d *Decoder) untyped(p place) any {
	switch n := p.node; n.Kind {
	case tree.Bool:
		return n.Text == "true"
	case tree.Number:
		if i, err := strconv.ParseInt(n.Text, 10, 64); err == nil {
			return i
		}
		f, _ := strconv.ParseFloat(n.Text, 64) // out of range is infinite
		return f
	case tree.Array:
		var items []any
		d.list(reflect.ValueOf(&items).Elem(), p)
		return items
	case tree.Object:
		var members map[string]any
		d.entries(reflect.ValueOf(&members).Elem(), p)
		return members
	default:
		return n.Text
	}
}
