package fxconf

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/bind"
	"github.com/fxkit/fxkit/fxconf/internal/mask"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Value is a place in the configuration, whether or not anything stands there.
// It never changes, and it prints with its secrets masked.
//
// As the type of a field, it keeps a part of a section undecoded, for content
// whose type is known only later.
type Value struct {
	snapshot *snapshot
	node     *tree.Node
	path     tree.Path
	near     tree.Pos // of the node, or of the closest thing that exists
}

// Path joins keys into a path, escaping the dots inside them.
func Path(keys ...string) string { return tree.Path(keys).String() }

// Path returns where the value stands, such as "apiServer.routes[2].id".
func (v Value) Path() string { return v.path.String() }

// Origin returns where the value was written, such as "config.json:14". For a
// value that does not exist, it is that of the closest section that does.
func (v Value) Origin() string { return v.near.String() }

// Exists reports whether the value is set to something other than null. A
// variable that failed its cast exists, so that decoding it reports the failure.
func (v Value) Exists() bool { return !v.node.Absent() || v.node.BadCast() }

// IsObject reports whether the value has keys.
func (v Value) IsObject() bool { return v.node.Is(tree.Object) }

// IsArray reports whether the value has items.
func (v Value) IsArray() bool { return v.node.Is(tree.Array) }

// Key returns the value under one key, which is not split at dots.
func (v Value) Key(key string) Value { return v.child(key, v.node.Get(key)) }

func (v Value) child(key string, n *tree.Node) Value {
	v.node, v.path = n, v.path.Key(key)
	if n != nil {
		v.near = n.Pos
	}
	return v
}

// Section returns what [Bind] would decode for a path from the root, in the same
// version of the configuration as v.
func (v Value) Section(path string) (Value, error) {
	if v.snapshot == nil {
		return v, nil
	}
	return v.snapshot.section(tree.ParsePath(path))
}

// Variable is [Config.Variable] for a store that is being opened, and has no Config yet.
func (v Value) Variable(name string) (value string, set bool) {
	if v.snapshot == nil || v.snapshot.loader.settings == nil { // the zero Value, or a part of it
		return "", false
	}
	return v.snapshot.loader.lookUp(name)
}

// Keys returns an object's keys, in the order they were first written.
func (v Value) Keys() []string {
	if v.node == nil {
		return nil
	}
	keys := make([]string, len(v.node.Members))
	for i, m := range v.node.Members {
		keys[i] = m.Key
	}
	return keys
}

// Items returns an array's elements.
func (v Value) Items() []Value {
	if v.node == nil {
		return nil
	}
	items := make([]Value, len(v.node.Items))
	for i, item := range v.node.Items {
		items[i] = v.child(tree.ItemKey(i), item)
	}
	return items
}

// Without returns an object less some of its keys.
func (v Value) Without(keys ...string) Value {
	for _, key := range keys {
		if v.node != nil {
			v.node = v.node.Without(key)
		}
	}
	return v
}

// Errorf returns an error that starts with the value's origin and path.
func (v Value) Errorf(format string, args ...any) error {
	if len(v.path) == 0 {
		return v.near.Errorf(format, args...)
	}
	return v.near.Errorf("%s: %w", v.path, fmt.Errorf(format, args...))
}

// MarshalJSON returns the value with its secrets masked.
func (v Value) MarshalJSON() ([]byte, error) { return []byte(v.String()), nil }

// String returns the value as compact JSON, with its secrets masked.
func (v Value) String() string {
	if v.node == nil {
		return "null"
	}
	return string(v.snapshot.masked(v.node, v.path).JSON())
}

// Decode fills target, a pointer, and validates it, by the rules of [Bind].
func (v Value) Decode(target any, opts ...BindOption) error {
	if rv := reflect.ValueOf(target); rv.Kind() != reflect.Pointer || rv.IsNil() {
		return v.Errorf("cannot decode into a %T; pass a pointer", target)
	}
	settings := newBindSettings(opts)
	if err := settings.misuse(); err != nil {
		return v.Errorf("%w", err)
	}
	if v.snapshot == nil { // the zero Value
		v.snapshot = (&loader{rules: bind.NewRules(Secret.Reveal)}).newSnapshot(nil)
	}
	if settings.RequireResolved {
		if err := v.checkResolved(); err != nil {
			return err
		}
	}
	d := bind.Decoder{
		Rules:        v.snapshot.loader.rules,
		AllowUnknown: settings.AllowUnknown,
		Types: bind.Types{
			Secret: reflect.TypeFor[Secret](),
			Raw:    reflect.TypeFor[Value](),
			NewRaw: func(n *tree.Node, path tree.Path, near tree.Pos) any { return Value{v.snapshot, n, path, near} },
		},
	}
	d.Decode(target, v.node, v.path, v.near)
	v.snapshot.addSecrets(d.Secrets)
	errs := make([]error, len(d.Problems))
	for i, p := range d.Problems {
		errs[i] = v.snapshot.describe(p)
	}
	return errors.Join(errs...)
}

func (v Value) checkResolved() error {
	reference := v.node.Unresolved()
	if v.node == nil {
		reference = v.snapshot.nullified[v.Path()]
	}
	if reference != "" {
		return v.Errorf("%s is not set, and a guard or a limit must not go without it; set it, give it a default, or mark it as optional", reference)
	}
	var errs []error
	for _, item := range v.Items() {
		errs = append(errs, item.checkResolved())
	}
	for _, key := range v.Keys() {
		errs = append(errs, v.Key(key).checkResolved())
	}
	return errors.Join(errs...)
}

// problem has a text that is safe to show, and still matches its cause with errors.Is.
type problem struct {
	text  string
	cause error
}

func (p problem) Error() string        { return p.text }
func (p problem) Is(target error) bool { return errors.Is(p.cause, target) }

func (s *snapshot) describe(p bind.Problem) error {
	text, cause := p.Text, ""
	if p.Cause != nil {
		cause = s.scrub(p.Cause.Error())
	}
	if p.Value != nil {
		shown := s.show(p.Value, p.Path)
		text = shown + " " + text
		if strings.Contains(shown, mask.Hidden) {
			cause = "" // it may quote a part of the secret
		}
	}
	if text != "" && cause != "" {
		text += ": "
	}
	return Value{path: p.Path, near: p.At}.Errorf("%w", problem{text + cause, p.Cause})
}

// show names a value in an error, with the reference it came from.
func (s *snapshot) show(n *tree.Node, path tree.Path) string {
	const maxShown = 80
	from := ""
	if n.Trace != nil && n.Trace.Via != "" {
		from = " from " + n.Trace.Via
	}
	if n.BadCast() {
		n = n.Trace.From[0]
	}
	if n.Kind > tree.String {
		return n.Kind.String() + from
	}
	text := []rune(string(s.masked(n, path).JSON()))
	if len(text) > maxShown {
		text = append(text[:maxShown], '…')
	}
	return string(text) + from
}
