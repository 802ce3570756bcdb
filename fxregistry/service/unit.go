package service

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync/atomic"

	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// ErrNotService is the error for a value that has none of Start, Run and Stop.
var ErrNotService = errors.New("not a service: it has none of Start, Run and Stop")

type step = func(context.Context) error

// unit is a vertex of the graph that the supervisor orders. What changes while the application runs is in its [node].
type unit struct {
	settings
	kind kind
	// id is the place in construction order.
	id    int
	label string // name, made unique

	start, run, stop step // any may be nil
	alive, ready     *check
	subject          supervision.Service
	subscriptions    []supervision.Subscription
	// broker is set if the unit subscribes, or may have done so in its Start.
	broker atomic.Pointer[supervision.Broker]
	// unowned is, for the broker, the unit that ends the subscriptions which no other has.
	unowned *unit
	// original is the unit whose value it hands on, if any.
	original *unit

	// addedBy is the function that added it, if fx was calling one.
	addedBy *fxgraph.Call
	// origin is the constructor whose results stand for it. It is nil for a barrier.
	origin      *fxgraph.Call
	constraints []constraint
	// stage is the phase that it starts in, after dependencies and hooks have had their say.
	stage Phase

	status Status // Supervisor.mu guards it
	swapping
}

type kind uint8

const (
	kindService kind = iota
	kindHook
	// kindSubscription drains a subscription that a function has made by hand.
	kindSubscription
	// kindAlias stands for a service that another constructor hands on.
	kindAlias
	// kindJunction stands for all that it waits for, so that m units can wait for n with m+n constraints.
	kindJunction
	// kindGate is the junction between two phases.
	kindGate
)

// visible reports whether users see the unit, in a snapshot, a probe or an event.
func (u *unit) visible() bool { return u.kind == kindService || u.kind == kindHook }

// virtual reports whether the unit has no code, and only passes on what it waits for.
func (u *unit) virtual() bool { return u.kind >= kindAlias }

// isDeclared reports whether the application has declared the unit, which therefore has a position and a phase.
func (u *unit) isDeclared() bool { return u.visible() || u.kind == kindAlias }

// barrier reports whether the unit keeps its place in construction order, as a hook does in fx.
func (u *unit) barrier() bool { return u.visible() && u.origin == nil }

func typeName(t reflect.Type) string { return strings.TrimLeft(t.String(), "*") }

func newUnit(value any, s settings) (*unit, error) {
	v := reflect.ValueOf(value)
	if !v.IsValid() {
		return nil, fmt.Errorf("nil is %w", ErrNotService)
	}
	u := &unit{settings: s}
	u.subject.Value = value
	if u.name == "" {
		u.name = typeName(v.Type())
	}
	if s.Runner != nil {
		v = reflect.ValueOf(s.Runner)
	}
	// Constant names let the linker keep leaving out the methods that nothing calls.
	var errs [3]error
	u.start, errs[0] = asStep(v, "Start", v.MethodByName("Start"))
	u.run, errs[1] = asStep(v, "Run", v.MethodByName("Run"))
	u.stop, errs[2] = asStep(v, "Stop", v.MethodByName("Stop"))
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	switch {
	case v.Kind() != reflect.Pointer && stepsOf(reflect.PointerTo(v.Type())) > u.steps():
		return nil, fmt.Errorf("%s has Start, Run or Stop on its pointer; return a *%[1]s", v.Type())
	case u.steps()+len(u.attach)+len(u.Subscriptions) == 0:
		return nil, fmt.Errorf("%s is %w", v.Type(), ErrNotService)
	case v.Kind() == reflect.Pointer && v.IsNil():
		return nil, fmt.Errorf("the service is a nil %s", v.Type())
	case u.signalsReady && u.run == nil:
		return nil, fmt.Errorf("%s has the option SignalsReady, but no Run to call Ready from", u.name)
	}
	value = v.Interface()
	if c, ok := value.(LivenessChecker); ok {
		u.alive = &check{fn: c.CheckAlive}
	}
	if c, ok := value.(ReadinessChecker); ok {
		u.ready = &check{fn: c.CheckReady}
	}
	return u, nil
}

// runner returns the value whose Start, Run and Stop are called.
func (u *unit) runner() any {
	if u.Runner != nil {
		return u.Runner
	}
	return u.subject.Value
}

// discard waits only a moment, since a Stop that has been abandoned may hold a lock.
func (u *unit) discard() {
	if d, ok := u.runner().(supervision.Discarder); ok && u.original == nil {
		callback.Within(minStep, func() { d.Discard(supervision.Unused{}) })
	}
}

// steps counts which of Start, Run and Stop the unit has.
func (u *unit) steps() (n int) {
	for _, method := range []step{u.start, u.run, u.stop} {
		if method != nil {
			n++
		}
	}
	return n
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
