package fxregistry

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/ctor"
	"github.com/fxkit/fxkit/internal/wiring"
)

// handle is the field by which other entries depend on e.
func (e *entry) handle(i int) reflect.StructField {
	return ctor.Field(i, reflect.TypeFor[*wiring.Deployment](), ctor.Tag("name", e.key()))
}

// inputs adds what e depends on to the fields that its constructor needs.
func (e *entry) inputs(fields []reflect.StructField) reflect.Type {
	fields = slices.Clip(fields)
	for _, dep := range e.deps {
		fields = append(fields, dep.handle(len(fields)))
	}
	return ctor.Object[fx.In](fields...)
}

func (e *entry) constructor(order int, offers []offer, problems error) any {
	outputs := []reflect.StructField{e.handle(0), ctor.Field(1, reflect.TypeFor[*wiring.Deployment](), groupTag(e.registry.name))}
	for _, o := range offers {
		outputs = append(outputs, ctor.Field(len(outputs), o.typ, ctor.Tag("name", o.name)))
	}
	for _, role := range e.component.Roles {
		outputs = append(outputs, ctor.Field(len(outputs), reflect.TypeFor[*wiring.Deployment](), wiring.Group(role.Group(e.listing.Prefix))))
	}
	in := []reflect.Type{e.inputs(e.component.inputs), reflect.TypeFor[*service.Supervisor]()}
	return ctor.Make(in, ctor.Object[fx.Out](outputs...), e.component.PC, func(args []reflect.Value, out reflect.Value) error {
		if problems != nil { // another child module asked for the entry before they were reported
			return problems
		}
		first, instances, err := e.construct(args[0], args[1].Interface().(*service.Supervisor))
		if err != nil {
			return fmt.Errorf("%s: %w", e.listing.Origin, err)
		}
		deployment := reflect.ValueOf(&wiring.Deployment{Listing: e.listing, Order: order, Instances: instances})
		out.Field(1).Set(deployment)
		out.Field(2).Set(deployment)
		for i := range offers {
			out.Field(3 + i).Set(first)
		}
		for i := range e.component.Roles {
			out.Field(3 + len(offers) + i).Set(deployment)
		}
		return nil
	})
}

func (e *entry) construct(inputs reflect.Value, supervisor *service.Supervisor) (first reflect.Value, instances []any, _ error) {
	opts := slices.Concat([]service.Option{service.Named(e.id), service.InPhase(e.registry.phase)},
		e.component.Supervision, e.options, []service.Option{service.ProvidedAs[*wiring.Deployment](e.key())})
	for _, role := range e.component.Roles {
		if role.Supervise != nil {
			opts = append(opts, role.Supervise(e.listing.Prefix))
		}
	}
	count := e.instances(e.registry.strategy)
	for i := range count {
		args := arguments{inputs, Entry{e.registry.name, e.id, i, count, e.listing.Prefix}, e.section}
		value, err := e.component.call(args)
		if err != nil {
			return first, nil, err
		}
		if i == 0 {
			first = value
		}
		instances = append(instances, value.Interface())
		if err := supervisor.Add(value.Interface(), opts...); err != nil && !errors.Is(err, service.ErrNotService) {
			return first, nil, err
		}
	}
	return first, instances, nil
}
