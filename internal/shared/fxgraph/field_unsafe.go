package fxgraph

import (
	"fmt"
	"reflect"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Each unexported field of fx and dig is found by name and checked for its type.
// A version that has changed one causes a panic, which catch turns into an error.

func catch(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("cannot follow fx's constructors (%v): give service.Module() to fx.New itself, "+
			"and use the versions of fx and dig that fxkit's go.mod names", p)
	}
}

func keyOf(k reflect.Value) ctor.Key {
	return ctor.Key{Type: get[reflect.Type](k, "t"), Name: get[string](k, "name"), Group: get[string](k, "group")}
}

// digKey returns key in the form that one of dig's maps takes.
func digKey(key ctor.Key, of reflect.Value) reflect.Value {
	k := reflect.New(of.Type().Key()).Elem()
	field(k, "t").Set(reflect.ValueOf(key.Type))
	field(k, "name").SetString(key.Name)
	field(k, "group").SetString(key.Group)
	return k
}

func get[T any](v reflect.Value, path ...string) T { return field(v, path...).Interface().(T) }

// field follows a path of fields through pointers and interfaces, and returns the last one ready to be set.
func field(v reflect.Value, path ...string) reflect.Value {
	for _, name := range path {
		for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
			v = v.Elem()
		}
		if !v.CanAddr() {
			copied := reflect.New(v.Type()).Elem()
			copied.Set(v)
			v = copied
		}
		found := v.FieldByName(name)
		if !found.IsValid() {
			panic(fmt.Sprintf("%s has no field %s", v.Type(), name))
		}
		v = reflect.NewAt(found.Type(), found.Addr().UnsafePointer()).Elem()
	}
	return v
}
