package bind

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

// Encoder writes a Go value as the JSON that a [Decoder] reads back. What encoding/json
// writes would not do: its nanoseconds would be read as milliseconds, and a secret as ***.
type Encoder struct {
	// Special gives the JSON for the types of package fxconf.
	Special func(v any) (text []byte, secret, ok bool)
	// Secrets lists the paths of the values that Special called secret.
	Secrets []tree.Path

	out   []byte
	depth int
}

// Encode returns the JSON of v.
func (e *Encoder) Encode(v any) ([]byte, error) {
	err := e.value(reflect.ValueOf(v), nil)
	return e.out, err
}

func (e *Encoder) write(v any) error {
	text, err := json.Marshal(v)
	e.out = append(e.out, text...)
	return err
}

func (e *Encoder) value(v reflect.Value, path tree.Path) error {
	e.depth++
	defer func() { e.depth-- }()
	switch kind := v.Kind(); {
	case e.depth > 3*tree.MaxDepth: // a level may be an interface, a pointer and a struct
		return errors.New(tree.TooDeep)
	case kind == reflect.Pointer, kind == reflect.Interface:
		return e.value(v.Elem(), path)
	case kind == reflect.Invalid, (kind == reflect.Map || kind == reflect.Slice) && v.IsNil():
		return e.write(nil)
	}
	if text, secret, ok := e.Special(v.Interface()); ok {
		e.out = append(e.out, text...)
		if secret {
			e.Secrets = append(e.Secrets, path)
		}
		return nil
	}
	pointer := reflect.New(v.Type()) // which has all the methods
	pointer.Elem().Set(v)
	switch p := pointer.Interface().(type) {
	case *time.Duration:
		return e.write(p.String())
	case *url.URL:
		return e.write(p.String())
	case json.Marshaler, encoding.TextMarshaler:
		return e.write(p)
	}
	return e.byKind(v, path)
}

func (e *Encoder) byKind(v reflect.Value, path tree.Path) error {
	switch kind := v.Kind(); {
	case kind == reflect.Struct && schema.IsLeaf(v.Type()):
		if !v.IsZero() {
			return fmt.Errorf("a %s has no MarshalText method; give its text in its place", v.Type())
		}
		return e.write(nil)
	case kind == reflect.Struct:
		return e.object(fieldsIn(v), path)
	case kind == reflect.Map:
		members, err := entriesIn(v)
		if err != nil {
			return err
		}
		return e.object(members, path)
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8 && utf8.Valid(v.Bytes()):
		return e.write(string(v.Bytes()))
	case kind == reflect.Slice, kind == reflect.Array:
		return e.enclose('[', ']', v.Len(), func(i int) error { return e.value(v.Index(i), path.Item(i)) })
	}
	return e.write(v.Interface())
}

func (e *Encoder) enclose(open, closing byte, n int, part func(i int) error) error {
	e.out = append(e.out, open)
	for i := range n {
		if i > 0 {
			e.out = append(e.out, ',')
		}
		if err := part(i); err != nil {
			return err
		}
	}
	e.out = append(e.out, closing)
	return nil
}

type member struct {
	key   string
	value reflect.Value
}

func (e *Encoder) object(members []member, path tree.Path) error {
	return e.enclose('{', '}', len(members), func(i int) error {
		_ = e.write(members[i].key) // a string cannot fail
		e.out = append(e.out, ':')
		return e.value(members[i].value, path.Key(members[i].key))
	})
}

func fieldsIn(v reflect.Value) (members []member) {
	for _, f := range schema.Fields(v.Type()) {
		value, err := v.FieldByIndexErr(f.Index)
		if err != nil { // it lies in an embedded nil pointer
			continue
		}
		options := strings.Split(f.Tag.Get("json"), ",")[1:]
		omitEmpty := slices.Contains(options, "omitempty")
		empty := (value.Kind() == reflect.Slice || value.Kind() == reflect.Map) && value.Len() == 0
		if omitEmpty && empty || (omitEmpty || slices.Contains(options, "omitzero")) && value.IsZero() {
			continue
		}
		members = append(members, member{f.Key, value})
	}
	return members
}

func entriesIn(v reflect.Value) ([]member, error) {
	var members []member
	for key, value := range v.Seq2() {
		name := fmt.Sprint(key)
		if marshaler, ok := reflect.TypeAssert[encoding.TextMarshaler](key); ok {
			text, err := marshaler.MarshalText()
			if err != nil {
				return nil, err
			}
			name = string(text)
		}
		members = append(members, member{name, value})
	}
	slices.SortFunc(members, func(a, b member) int { return strings.Compare(a.key, b.key) })
	return members, nil
}
