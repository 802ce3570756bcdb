package ctor

import (
	"fmt"
	"reflect"
)

// Identity returns a map key that copies of value share, also if its type is not comparable.
func Identity(value any) any {
	v := reflect.ValueOf(value)
	if !v.IsValid() || v.Comparable() {
		return value
	}
	type shallow struct {
		t        reflect.Type
		contents string
	}
	copied := reflect.New(v.Type()).Elem()
	copied.Set(v)
	return shallow{v.Type(), string(appendContents(nil, copied))}
}

// appendContents follows no pointer. v must have an address.
func appendContents(text []byte, v reflect.Value) []byte {
	switch v.Kind() {
	case reflect.Struct:
		for _, field := range v.Fields() {
			text = appendContents(text, field)
		}
		return text
	case reflect.Array:
		for _, item := range v.Seq2() {
			text = appendContents(text, item)
		}
		return text
	case reflect.Func: // its own Pointer is that of its code, which all closures of one literal share
		return fmt.Appendf(text, "%x,", *(*uintptr)(v.Addr().UnsafePointer()))
	case reflect.Interface: // a copy has the same two words
		return fmt.Appendf(text, "%x,", *(*[2]uintptr)(v.Addr().UnsafePointer()))
	case reflect.Slice:
		return fmt.Appendf(text, "%x+%d,", v.Pointer(), v.Len())
	case reflect.Pointer, reflect.Map, reflect.Chan, reflect.UnsafePointer:
		return fmt.Appendf(text, "%x,", v.Pointer())
	default:
		return fmt.Appendf(text, "%#v,", v)
	}
}
