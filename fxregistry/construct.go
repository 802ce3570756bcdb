package fxregistry

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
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

// constructor returns the function by which fx makes an entry at the start.
func (d *deployer) constructor(p *plan, e *entry, problems error) any {
	deployment := reflect.TypeFor[*wiring.Deployment]()
	outputs := []reflect.StructField{e.handle(0)}
	for _, group := range e.groups() {
		outputs = append(outputs, ctor.Field(len(outputs), deployment, ctor.Tag("group", group.Group)))
	}
	deployments := len(outputs)
	for _, key := range e.offers {
		outputs = append(outputs, ctor.Field(len(outputs), key.Type, ctor.Tag("name", key.Name)))
	}
	in := []reflect.Type{e.inputs(e.component.inputs), reflect.TypeFor[*service.Supervisor](), reflect.TypeFor[attached]()}
	return ctor.Make(in, ctor.Object[fx.Out](outputs...), d.locate(e), func(args []reflect.Value, out reflect.Value) error {
		if problems != nil { // another child module asked for the entry before they were reported
			return problems
		}
		var sources []string
		if e.redeployable {
			sources = keysOf(d.sourcesOf(p, e))
		}
		if err := d.construct(e, sources, args[0], args[1].Interface().(*service.Supervisor), 1); err != nil {
			return err
		}
		for i := range outputs {
			if i < deployments {
				out.Field(1 + i).Set(reflect.ValueOf(e.running.Deployment))
			} else {
				out.Field(1 + i).Set(e.running.firstInstance)
			}
		}
		return nil
	})
}

// locate returns the address at which fx's errors about an entry are to point. fx takes long over
// that, so it is done for a definition's first entry only, and attach copies the result to the others.
func (d *deployer) locate(e *entry) uintptr {
	d.byDefinition[e.component] = append(d.byDefinition[e.component], e.listing.Handle())
	if len(d.byDefinition[e.component]) > 1 {
		return 0
	}
	return e.component.PC
}

// construct makes an entry's instances, and has them supervised.
func (d *deployer) construct(e *entry, sources []string, inputs reflect.Value, supervisor *service.Supervisor, generation int) error {
	made := &deployed{Deployment: &wiring.Deployment{Listing: e.listing, Order: e.order}, call: d.graph.Running(), sources: sources}
	opts := e.supervisionOptions()
	args := arguments{inputs: inputs, section: e.section}
	if e.redeployable {
		made.Gate = lease.NewGate()
		made.scope = e.scope
		made.shape = e.shape()
		made.exclusive = e.isExclusive()
		args.conf = e.scope.Config()
		opts = append(opts, supervision.Option[service.Option](func(s *supervision.Settings) {
			s.Generation = generation
			if e.rebuilds && !d.graph.IsCommand() {
				s.Rebuild = d.rebuildOf(made)
			}
		}))
	}
	count := e.instances(e.registry.strategy)
	for i := range count {
		args.entry = Entry{e.registry.name, e.id, i, count, e.listing.Prefix}
		value, err := e.component.call(args)
		if err == nil {
			value, err = e.supervise(supervisor, value, inputs, opts)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", e.listing.Origin, err)
		}
		if i == 0 {
			made.firstInstance = value
		}
		made.Instances = append(made.Instances, value.Interface())
	}
	e.running = made
	return nil
}

func (e *entry) supervisionOptions() []service.Option {
	opts := slices.Concat([]service.Option{service.Named(e.id), service.InPhase(e.registry.phase)},
		e.component.Supervision, e.options, []service.Option{service.ProvidedAs[*wiring.Deployment](e.key())})
	for _, role := range e.component.Roles {
		if role.Supervise != nil {
			opts = append(opts, role.Supervise(e.listing.Prefix))
		}
	}
	return opts
}

// supervise takes the constructor's result, and returns the value that others get.
func (e *entry) supervise(supervisor *service.Supervisor, value, inputs reflect.Value, opts []service.Option) (_ reflect.Value, err error) {
	var runner any
	if front := e.component.Front; front != nil {
		runner = value.Interface()
		value = reflect.ValueOf(front.Of(runner))
	}
	if r := e.component.Runner; r != nil {
		need := inputs.Field(len(e.component.inputs)).Interface() // the last
		runner, err = r.Wrap(need, e.id, value.Interface())
		if err != nil {
			return value, err
		}
	}
	if runner != nil {
		opts = append(slices.Clip(opts), supervision.Option[service.Option](func(s *supervision.Settings) { s.Runner = runner }))
	}
	err = supervisor.Add(value.Interface(), opts...)
	if !errors.Is(err, service.ErrNotService) {
		return value, err
	}
	return value, nil
}
