package shape

import (
	"fmt"
	"reflect"
	"strings"
)

// In returns the field in a struct that can be addressed. It can be set even if it is an unexported embedded one.
func (f *Field) In(holder reflect.Value) reflect.Value {
	v := holder.Field(f.Index[0])
	if f.PkgPath != "" {
		return reflect.NewAt(f.Type, v.Addr().UnsafePointer()).Elem()
	}
	return v
}

// Enter follows pointers and optionals in v, a t. It fills each empty one with a value that has its defaults.
func (t *Type) Enter(v reflect.Value) reflect.Value {
	switch {
	case t.Kind == Pointer && v.IsNil():
		v.Set(reflect.New(t.Elem.Go))
		t.Elem.Preset(v.Elem())
	case t.Kind == Optional && !holdsValue(v):
		v.Field(optionalPresent).SetBool(true)
		v.Field(optionalNull).SetBool(false)
		t.Elem.Preset(v.Field(optionalValue))
	case t.Kind != Pointer && t.Kind != Optional:
		return v
	}
	inner, _ := t.held(v)
	return t.Elem.Enter(inner)
}

// Peek is [Type.Enter] that changes nothing, and gives up at an empty one.
func (t *Type) Peek(v reflect.Value) (_ reflect.Value, found bool) {
	if t.Kind != Pointer && t.Kind != Optional {
		return v, true
	}
	inner, found := t.held(v)
	if !found {
		return v, false
	}
	return t.Elem.Peek(inner)
}

func (t *Type) held(v reflect.Value) (_ reflect.Value, found bool) {
	if t.Kind == Pointer {
		return v.Elem(), !v.IsNil()
	}
	return v.Field(optionalValue), holdsValue(v)
}

func holdsValue(optional reflect.Value) bool {
	return optional.Field(optionalPresent).Bool() && !optional.Field(optionalNull).Bool()
}

func (f *Field) planDefault() error {
	text, tagged := f.Tag.Lookup("default")
	one, repeated := f.Plan.Texts()
	if !tagged || one.Parse == nil {
		return nil
	}
	f.Default = []string{text}
	if repeated {
		f.Default = strings.Split(text, ",")
	}
	if err := f.Plan.SetTexts(f.Default, reflect.New(f.Type).Elem()); err != nil {
		return fmt.Errorf("its default %w", err)
	}
	return nil
}

// Preset gives a new struct its defaults, and the structs that it holds by value theirs.
// The fields that come from outside the body get theirs as they are bound.
func (t *Type) Preset(v reflect.Value) {
	if t.within&hasDefaults == 0 {
		return
	}
	if t.Go.Kind() == reflect.Array {
		for i := range v.Len() {
			t.Elem.Preset(v.Index(i))
		}
	}
	for _, f := range t.Fields {
		if !f.IsOutside() {
			f.preset(f.In(v))
		}
	}
}

func (f *Field) preset(v reflect.Value) {
	if f.Default == nil {
		f.Plan.Preset(v)
	} else {
		_ = f.Plan.SetTexts(f.Default, v) // planDefault has tried it
	}
}

// NoteInQuery says that the field comes from the query without a tag that says so. It is for the planning of its argument.
func (f *Field) NoteInQuery() { f.inQuery = true }
