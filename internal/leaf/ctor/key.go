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

// KeyFor returns the key of a T with an fx name, which may be empty.
func KeyFor[T any](name string) Key { return Key{Type: reflect.TypeFor[T](), Name: name} }

// Input is one thing that a function asks fx for.
type Input struct {
	Key
	Optional bool
	// Soft is set for a group that takes only the members which others have asked for.
	Soft bool
	// Tag is that of its field in an fx.In.
	Tag reflect.StructTag
}

// Inputs lists what a function of type fn asks fx for, with the fields of each fx.In.
func Inputs(fn reflect.Type) []Input {
	var all []Input
	for _, t := range params(fn) {
		all = appendInputs(all, t, "")
	}
	return all
}

// InputOf returns what a field asks for that is no fx.In itself.
func InputOf(t reflect.Type, tag reflect.StructTag) Input { return appendInputs(nil, t, tag)[0] }

func appendInputs(all []Input, t reflect.Type, tag reflect.StructTag) []Input {
	if group, option, _ := strings.Cut(tag.Get("group"), ","); group != "" && t.Kind() == reflect.Slice {
		return append(all, Input{Key: Key{Type: t.Elem(), Group: group}, Optional: true, Soft: option == "soft", Tag: tag})
	}
	if !isIn(t) {
		optional, _ := strconv.ParseBool(tag.Get("optional")) // dig has checked it
		return append(all, Input{Key: Key{Type: t, Name: tag.Get("name")}, Optional: optional, Tag: tag})
	}
	for f := range t.Fields() {
		if f.IsExported() && f.Type != reflect.TypeFor[fx.In]() {
			all = appendInputs(all, f.Type, f.Tag)
		}
	}
	return all
}

func isIn(t reflect.Type) bool  { return embeds(t, reflect.TypeFor[fx.In](), dig.IsIn) }
func isOut(t reflect.Type) bool { return embeds(t, reflect.TypeFor[fx.Out](), dig.IsOut) }

// embeds answers for the usual struct, whose first field is the marker, without dig's search, which allocates.
func embeds(t, marker reflect.Type, search func(any) bool) bool {
	if t.Kind() != reflect.Struct || t.NumField() == 0 {
		return t == marker
	}
	first := t.Field(0)
	return first.Anonymous && first.Type == marker || search(t)
}

// Outputs lists what a function of type fn provides, with the fields of each fx.Out.
func Outputs(fn reflect.Type) []Key {
	var all []Key
	for t := range fn.Outs() {
		all = appendOutputs(all, t, "")
	}
	return all
}

func appendOutputs(all []Key, t reflect.Type, tag reflect.StructTag) []Key {
	if !isOut(t) {
		return append(all, Key{Type: t, Name: tag.Get("name"), Group: tag.Get("group")})
	}
	for f := range t.Fields() {
		if f.Type != reflect.TypeFor[fx.Out]() {
			all = appendOutputs(all, f.Type, f.Tag)
		}
	}
	return all
}
