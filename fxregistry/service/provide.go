package service

import (
	"errors"
	"fmt"
	"hash/fnv"
	"log/slog"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/dig"
	"go.uber.org/fx"
)

// Provide is like fx.Provide, but the constructor is called whether or not
// anything needs it, and each of its results that is a service is supervised.
// It is an error if none is. The constructor may be the result of fx.Annotate.
//
// A *slog.Logger parameter gets the attribute "component", with the service's name.
// If fx.Replace stands in for the results, the constructor is not called.
func Provide(constructor any, opts ...Option) fx.Option {
	_, file, line, _ := runtime.Caller(1)
	p := provider{where: fmt.Sprintf("%s:%d: service.Provide", file, line), opts: opts}
	if err := p.inspect(constructor); err != nil {
		return fx.Error(fmt.Errorf("%s: %w", p.where, err))
	}
	return fx.Options(fx.Provide(p.wrapper()), fx.Invoke(p.demand()))
}

// provider wraps a constructor. This file holds all of the package's reflection on constructors.
type provider struct {
	where string
	opts  []Option
	fn    reflect.Value
	pc    uintptr // of the user's function, for fx's errors

	params, results []reflect.Type // less a variadic parameter and the error
	fails           bool
	// keys are the results by which the constructor can be asked for, as fx.In fields.
	keys []reflect.StructField
	// marker is an extra result for a constructor whose own all go into groups.
	marker reflect.Type
	anchor string
}

type (
	marker             struct{}
	optionalSupervisor struct {
		fx.In
		Supervisor *Supervisor `optional:"true"`
	}
)

func (p *provider) inspect(constructor any) error {
	if err := p.unwrap(constructor); err != nil {
		return err
	}
	t := p.fn.Type()
	p.params, p.results = slices.Collect(t.Ins()), slices.Collect(t.Outs())
	if t.IsVariadic() { // fx passes nothing for it
		p.params = p.params[:len(p.params)-1]
	}
	if p.fails = len(p.results) > 0 && p.results[len(p.results)-1] == reflect.TypeFor[error](); p.fails {
		p.results = p.results[:len(p.results)-1]
	}
	if len(p.results) == 0 {
		return fmt.Errorf("the constructor, a %s, returns no value", t)
	}
	for _, result := range p.results {
		p.collectKeys(result, "")
	}
	if len(p.keys) > 0 {
		p.anchor = dotKey(p.keys[0].Type, p.keys[0].Tag.Get("name"), "")
		return nil
	}
	// Constructors of one signature share a group, and they have the same place in the graph too.
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(t.String()))
	group := strconv.FormatUint(hash.Sum64(), 36)
	tag := reflect.StructTag("group:" + strconv.Quote(group))
	p.marker = reflect.StructOf([]reflect.StructField{embedded[fx.Out](), {Name: "M", Type: reflect.TypeFor[marker](), Tag: tag}})
	p.keys = []reflect.StructField{{Name: "M", Type: reflect.TypeFor[[]marker](), Tag: tag}}
	p.anchor = dotKey(reflect.TypeFor[marker](), "", group)
	return nil
}

// unwrap finds the plain function behind the constructor.
func (p *provider) unwrap(constructor any) error {
	if old, ok := constructor.(fx.Annotated); ok {
		constructor = fx.Annotate(old.Target, fx.ResultTags(fmt.Sprintf("name:%q group:%q", old.Name, old.Group)))
	}
	p.fn = reflect.ValueOf(constructor)
	named := p.fn
	if p.fn.Kind() == reflect.Struct {
		// fx.Annotate returns an unexported type, with a Build method on its pointer.
		copied := reflect.New(p.fn.Type())
		copied.Elem().Set(p.fn)
		if annotated, ok := reflect.TypeAssert[interface{ Build() (any, error) }](copied); ok {
			named = p.fn.FieldByName("Target").Elem()
			built, err := annotated.Build()
			if err != nil {
				return err
			}
			p.fn = reflect.ValueOf(built)
		} else if err, ok := reflect.TypeAssert[error](copied); ok {
			return err
		}
	}
	if p.fn.Kind() != reflect.Func || p.fn.IsNil() {
		return fmt.Errorf("it takes a constructor function, not a %T", constructor)
	}
	p.pc = named.Pointer()
	return nil
}

func (p *provider) collectKeys(t reflect.Type, tag reflect.StructTag) {
	switch {
	case t == reflect.TypeFor[fx.Out](), tag.Get("group") != "":
	case t.Kind() == reflect.Struct && dig.IsOut(t):
		for f := range t.Fields() {
			p.collectKeys(f.Type, f.Tag)
		}
	default:
		tag = reflect.StructTag("name:" + strconv.Quote(tag.Get("name")))
		p.keys = append(p.keys, reflect.StructField{Name: "F" + strconv.Itoa(len(p.keys)), Type: t, Tag: tag})
	}
}

func embedded[T fx.In | fx.Out]() reflect.StructField {
	return reflect.StructField{Name: reflect.TypeFor[T]().Name(), Type: reflect.TypeFor[T](), Anonymous: true}
}

// demand returns a function that asks for the constructor's results.
func (p *provider) demand() any {
	in := reflect.StructOf(append([]reflect.StructField{embedded[fx.In]()}, p.keys...))
	nothing := func([]reflect.Value) []reflect.Value { return nil }
	return reflect.MakeFunc(reflect.FuncOf([]reflect.Type{in}, nil, false), nothing).Interface()
}

// wrapper returns the constructor with one more parameter, the supervisor.
func (p *provider) wrapper() any {
	params := append(slices.Clone(p.params), reflect.TypeFor[optionalSupervisor]())
	results := slices.Clone(p.results)
	if p.marker != nil {
		results = append(results, p.marker)
	}
	results = append(results, reflect.TypeFor[error]())
	return p.locate(reflect.MakeFunc(reflect.FuncOf(params, results, false), func(args []reflect.Value) []reflect.Value {
		in, _ := reflect.TypeAssert[optionalSupervisor](args[len(args)-1])
		out, err := p.construct(args[:len(args)-1], in.Supervisor)
		for _, t := range results[len(out) : len(results)-1] {
			out = append(out, reflect.Zero(t))
		}
		return append(out, reflect.ValueOf(&err).Elem())
	}))
}

// locate makes fx's errors about fn point at the user's constructor.
func (p *provider) locate(fn reflect.Value) any {
	annotated := reflect.ValueOf(fx.Annotate(fn.Interface()))
	located := reflect.New(annotated.Type()).Elem()
	located.Set(annotated)
	if pc := located.FieldByName("FuncPtr"); pc.CanSet() {
		pc.SetUint(uint64(p.pc))
	}
	return located.Interface()
}

func (p *provider) construct(args []reflect.Value, s *Supervisor) ([]reflect.Value, error) {
	if s == nil {
		return nil, fmt.Errorf("%s: there is no supervisor; give service.Module() to fx.New", p.where)
	}
	name := settings{name: typeName(p.firstType())}.with(p.opts).name
	for i, arg := range args {
		if log, ok := reflect.TypeAssert[*slog.Logger](arg); ok && log != nil && arg.Kind() == reflect.Pointer {
			args[i] = reflect.ValueOf(log.With(componentKey, name))
		}
	}
	out := p.fn.Call(args)
	if p.fails {
		if err, _ := reflect.TypeAssert[error](out[len(out)-1]); err != nil {
			return nil, err
		}
		out = out[:len(out)-1]
	}
	opts := append(slices.Clone(p.opts), func(s *settings) { s.anchor = p.anchor })
	var refusals []error
	values := distinct(out, nil)
	for _, value := range values {
		if err := s.Add(value, opts...); errors.Is(err, ErrNotService) {
			refusals = append(refusals, err)
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", p.where, err)
		}
	}
	if len(refusals) > 0 && len(refusals) == len(values) {
		return nil, fmt.Errorf("%s: %w; use fx.Provide for a plain value", p.where, errors.Join(refusals...))
	}
	return out, nil
}

func (p *provider) firstType() reflect.Type {
	t := p.results[0]
	for t.Kind() == reflect.Struct && dig.IsOut(t) && t.NumField() > 1 {
		t = t.Field(1).Type
	}
	return t
}

// distinct lists the values in a constructor's results, each once, however many types it is provided as.
func distinct(results []reflect.Value, seen []any) []any {
	for _, v := range results {
		if v.Kind() != reflect.Struct || !dig.IsOut(v.Type()) {
			value := v.Interface()
			if !slices.ContainsFunc(seen, func(other any) bool { return same(value, other) }) {
				seen = append(seen, value)
			}
			continue
		}
		for f, field := range v.Fields() {
			switch {
			case f.Type == reflect.TypeFor[fx.Out]():
			case strings.Contains(f.Tag.Get("group"), ",flatten"):
				for _, item := range field.Seq2() {
					seen = distinct([]reflect.Value{item}, seen)
				}
			default:
				seen = distinct([]reflect.Value{field}, seen)
			}
		}
	}
	return seen
}

func same(a, b any) bool {
	va, vb := reflect.ValueOf(a), reflect.ValueOf(b)
	switch {
	case !va.IsValid() || !vb.IsValid() || va.Type() != vb.Type():
		return false
	case va.Comparable() && vb.Comparable():
		return a == b
	}
	// Unlike reflect.DeepEqual, printing finds a function equal to itself.
	return fmt.Sprintf("%#v", a) == fmt.Sprintf("%#v", b)
}
