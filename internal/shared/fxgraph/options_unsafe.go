package fxgraph

import (
	"reflect"
	"slices"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
)

// Options is what a tree of fx options says, read before fx.New is called.
type Options struct {
	// StartTimeout and StopTimeout are 0 unless the tree sets them.
	StartTimeout, StopTimeout time.Duration

	// The targets of those options that the root module sees.
	constructors, decorators, invoked []any
	// invokes holds each call of fx.Invoke, by the address of its stack trace.
	invokes map[uintptr]bool
}

// Read looks through a tree of options.
func Read(tree fx.Option) (o Options, err error) {
	defer catch(&err)
	o.invokes = map[uintptr]bool{}
	o.read(tree, true)
	return o, nil
}

func (o *Options) read(option fx.Option, atRoot bool) {
	if option == nil {
		return
	}
	switch v := reflect.ValueOf(option); v.Type().Name() {
	case "optionGroup":
		for _, member := range v.Seq2() {
			inner, _ := member.Interface().(fx.Option)
			o.read(inner, atRoot)
		}
	case "moduleOption":
		for _, inner := range get[[]fx.Option](v, "options") {
			o.read(inner, false)
		}
	case "provideOption":
		targets := get[[]any](v, "Targets")
		private := slices.ContainsFunc(targets, func(t any) bool { return reflect.TypeOf(t) == reflect.TypeOf(fx.Private) })
		if atRoot || !private {
			o.constructors = append(o.constructors, targets...)
		}
	case "supplyOption":
		if atRoot || !get[bool](v, "Private") {
			o.constructors = append(o.constructors, get[[]any](v, "Targets")...)
		}
	case "decorateOption", "replaceOption":
		if atRoot {
			o.decorators = append(o.decorators, get[[]any](v, "Targets")...)
		}
	case "invokeOption":
		o.invokes[field(v, "Stack").Pointer()] = true
		o.invoked = append(o.invoked, get[[]any](v, "Targets")...)
	case "startTimeoutOption":
		o.StartTimeout = time.Duration(v.Int())
	case "stopTimeoutOption":
		o.StopTimeout = time.Duration(v.Int())
	}
}

// Signatures returns the types of all the functions.
func (o Options) Signatures() (all []reflect.Type) {
	for _, target := range slices.Concat(o.constructors, o.decorators, o.invoked) {
		if signature := ctor.Signature(target); signature != nil {
			all = append(all, signature)
		}
	}
	return all
}

// Provides reports whether a constructor provides key to the root module.
func (o Options) Provides(key ctor.Key) bool { return anyGives(o.constructors, key) }

// Decorates reports whether the root module decorates or replaces key.
func (o Options) Decorates(key ctor.Key) bool { return anyGives(o.decorators, key) }

func anyGives(targets []any, key ctor.Key) bool {
	return slices.ContainsFunc(targets, func(target any) bool {
		if !ctor.MayProvide(target, key.Type) {
			return false
		}
		signature := ctor.Signature(target)
		return signature != nil && slices.Contains(ctor.Outputs(signature), key)
	})
}

// HookNames returns what fx's events call a hook's two functions.
func HookNames(hook fx.Hook) (onStart, onStop string) {
	name := func(given string, fn any) string {
		if v := reflect.ValueOf(hook).FieldByName(given); v.Kind() == reflect.String && v.String() != "" {
			return v.String()
		}
		return funcName(reflect.ValueOf(fn).Pointer()) + "()"
	}
	return name("onStartName", hook.OnStart), name("onStopName", hook.OnStop)
}
