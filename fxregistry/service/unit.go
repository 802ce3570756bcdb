package service

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// ErrNotService is the error for a value that has none of Start, Run and Stop.
var ErrNotService = errors.New("not a service: it has none of Start, Run and Stop")

type step = func(context.Context) error

// unit is what the supervisor orders: a service, a hook, or the gate between two phases.
type unit struct {
	settings
	start, run, stop step // any may be nil
	alive, ready     *check
	hook, gate       bool

	// id is the place in construction order.
	id    int
	label string // name, made unique
	edges []edge

	status Status // Supervisor.mu guards it
}

// edge points at a unit that starts before, and stops after, the one that holds it.
type edge struct {
	to   *unit
	kind edgeKind
}

type edgeKind uint8

const (
	needs    edgeKind = iota // a real dependency
	follows                  // order alone: a restart does not spread along it
	outlives                 // order alone, and only when stopping
)

func typeName(t reflect.Type) string { return strings.TrimLeft(t.String(), "*") }

func newUnit(value any, s settings) (*unit, error) {
	v := reflect.ValueOf(value)
	if !v.IsValid() {
		return nil, fmt.Errorf("nil is %w", ErrNotService)
	}
	u := &unit{settings: s}
	if u.name == "" {
		u.name = typeName(v.Type())
	}
	// Constant names let the linker keep leaving out the methods that nothing calls.
	var errs [3]error
	u.start, errs[0] = asStep(v, "Start", v.MethodByName("Start"))
	u.run, errs[1] = asStep(v, "Run", v.MethodByName("Run"))
	u.stop, errs[2] = asStep(v, "Stop", v.MethodByName("Stop"))
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	methods := 0
	for _, m := range []step{u.start, u.run, u.stop} {
		if m != nil {
			methods++
		}
	}
	switch {
	case v.Kind() != reflect.Pointer && stepsOf(reflect.PointerTo(v.Type())) > methods:
		return nil, fmt.Errorf("%s has Start, Run or Stop on its pointer; return a *%[1]s", v.Type())
	case methods == 0 && len(u.attach) == 0:
		return nil, fmt.Errorf("%s is %w", v.Type(), ErrNotService)
	case v.Kind() == reflect.Pointer && v.IsNil():
		return nil, fmt.Errorf("the service is a nil %s", v.Type())
	case u.signalsReady && u.run == nil:
		return nil, fmt.Errorf("%s has the option SignalsReady, but no Run to call Ready from", u.name)
	}
	if c, ok := value.(LivenessChecker); ok {
		u.alive = &check{fn: c.CheckAlive}
	}
	if c, ok := value.(ReadinessChecker); ok {
		u.ready = &check{fn: c.CheckReady}
	}
	return u, nil
}

func asStep(v reflect.Value, name string, method reflect.Value) (step, error) {
	if !method.IsValid() {
		return nil, nil
	}
	if fn, ok := reflect.TypeAssert[step](method); ok {
		return fn, nil
	}
	return nil, fmt.Errorf("the method %s of %s is a %s, but a service's must be a func(context.Context) error", name, v.Type(), method.Type())
}

func stepsOf(t reflect.Type) (n int) {
	for _, method := range []reflect.Type{
		reflect.TypeFor[interface{ Start(context.Context) error }](),
		reflect.TypeFor[interface{ Run(context.Context) error }](),
		reflect.TypeFor[interface{ Stop(context.Context) error }](),
	} {
		if t.Implements(method) {
			n++
		}
	}
	return n
}
