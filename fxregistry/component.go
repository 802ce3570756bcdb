package fxregistry

import (
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/dig"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// component is a definition whose constructor has been taken apart.
type component struct {
	*definition
	ctor.Func
	params []param
	// inputs is what fx must supply, as the fields of an fx.In.
	inputs []reflect.StructField
	wants  []ctor.Input // the same, as keys
}

// param says where a parameter, or a field of one that is an fx.In, gets its value.
type param struct {
	typ    reflect.Type
	source source
	index  int           // into inputs
	fields map[int]param // of an fx.In
}

type source uint8

const (
	fromFx source = iota
	fromFields
	fromEntry
	fromSection
	fromLive
)

func (c *component) inspect() (err error) {
	c.Func, err = ctor.Inspect(c.constructor)
	if err != nil {
		return err
	}
	if c.Front != nil {
		c.Result = c.Front.Type
	}
	must := slices.Clone(c.As)
	for _, role := range c.Roles {
		must = append(must, role.Type)
	}
	for _, as := range must {
		if !c.Result.AssignableTo(as) {
			return fmt.Errorf("%s does not implement %s", c.Result, as)
		}
	}
	for _, t := range c.Params {
		c.params = append(c.params, c.param(t, ""))
	}
	if c.Runner != nil {
		c.param(c.Runner.Needs, "")
	}
	return nil
}

func (c *component) param(t reflect.Type, tag reflect.StructTag) param {
	switch plain := tag.Get("name") == "" && tag.Get("group") == ""; {
	case plain && t == reflect.TypeFor[Entry]():
		return param{typ: t, source: fromEntry}
	case plain && c.Section != nil && t == c.Section.Fixed:
		return param{typ: t, source: fromSection}
	case plain && c.Section != nil && t == c.Section.Live:
		return param{typ: t, source: fromLive}
	case t.Kind() == reflect.Struct && dig.IsIn(t):
		p := param{typ: t, source: fromFields, fields: map[int]param{}}
		for f := range t.Fields() {
			if f.IsExported() && f.Type != reflect.TypeFor[fx.In]() {
				p.fields[f.Index[0]] = c.param(f.Type, f.Tag)
			}
		}
		return p
	}
	c.inputs = append(c.inputs, ctor.Field(len(c.inputs), t, tag))
	c.wants = append(c.wants, ctor.InputOf(t, tag))
	return param{typ: t, index: len(c.inputs) - 1}
}

// takes reports whether the constructor asks for a t without a name.
func (c *component) takes(t reflect.Type) bool {
	return slices.ContainsFunc(c.inputs, func(f reflect.StructField) bool { return f.Type == t && f.Tag.Get("name") == "" })
}

// arguments is what one call of a constructor draws on.
type arguments struct {
	inputs  reflect.Value // the fx.In; its fields after the first are component.inputs
	entry   Entry
	section entrydef.Bound
	conf    *fxconf.Config // its scope, if it has one
}

func (a arguments) value(p param) reflect.Value {
	switch p.source {
	case fromEntry:
		return reflect.ValueOf(a.entry)
	case fromSection:
		return a.section.Fixed()
	case fromLive:
		return reflect.ValueOf(a.section.Live)
	case fromFields:
		in := reflect.New(p.typ).Elem()
		for i, f := range p.fields {
			in.Field(i).Set(a.value(f))
		}
		return in
	default:
		v := a.inputs.Field(1 + p.index)
		if p.typ == reflect.TypeFor[*slog.Logger]() && !v.IsNil() {
			return reflect.ValueOf(v.Interface().(*slog.Logger).With(wiring.ComponentKey, a.entry.ID))
		}
		if p.typ == reflect.TypeFor[*fxconf.Config]() && a.conf != nil {
			return reflect.ValueOf(a.conf)
		}
		return v
	}
}

// subscriptionNeeds lists what the supervisor gets from the graph for an entry's subscriptions.
func (c *component) subscriptionNeeds() (wants []ctor.Input) {
	opts := slices.Clone(c.Supervision)
	for _, role := range c.Roles {
		if role.Supervise != nil {
			opts = append(opts, role.Supervise(""))
		}
	}
	for _, declared := range supervision.SettingsOf(opts...).Subscriptions {
		wants = append(wants, ctor.InputOf(declared.Needs, ""))
	}
	return wants
}

func (c *component) call(a arguments) (reflect.Value, error) {
	args := make([]reflect.Value, len(c.params))
	for i, p := range c.params {
		args[i] = a.value(p)
	}
	return c.Call(args)
}
