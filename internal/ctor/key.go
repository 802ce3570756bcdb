package ctor

import (
	"reflect"
	"strconv"
	"strings"

	"go.uber.org/dig"
	"go.uber.org/fx"
)

// Key is what fx provides a value under. For a group, Type is that of a member.
type Key struct {
	Type        reflect.Type
	Name, Group string
}

// String spells the key as fx's errors do.
func (k Key) String() string {
	switch {
	case k.Name != "":
		return k.Type.String() + "[name=" + strconv.Quote(k.Name) + "]"
	case k.Group != "":
		return k.Type.String() + "[group=" + strconv.Quote(k.Group) + "]"
	}
	return k.Type.String()
}

// Input is one thing that a function asks fx for.
type Input struct {
	Key
	Optional bool
}

// Inputs lists what a function of type fn asks fx for, with the fields of each fx.In.
func Inputs(fn reflect.Type) []Input {
	var all []Input
	for _, t := range params(fn) {
		all = appendInputs(all, t, "")
	}
	return all
}

func appendInputs(all []Input, t reflect.Type, tag reflect.StructTag) []Input {
	if group, _, _ := strings.Cut(tag.Get("group"), ","); group != "" {
		return append(all, Input{Key{Type: t.Elem(), Group: group}, true})
	}
	if t.Kind() != reflect.Struct || !dig.IsIn(t) {
		optional, _ := strconv.ParseBool(tag.Get("optional")) // dig has checked it
		return append(all, Input{Key{Type: t, Name: tag.Get("name")}, optional})
	}
	for f := range t.Fields() {
		if f.IsExported() && f.Type != reflect.TypeFor[fx.In]() {
			all = appendInputs(all, f.Type, f.Tag)
		}
	}
	return all
}

func isOut(t reflect.Type) bool { return t.Kind() == reflect.Struct && dig.IsOut(t) }
