package fxregistry

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// ErrNotDeployed is the error of a [Ref] while no entry is deployed for it, or its entry has failed and is being rebuilt.
var ErrNotDeployed = errors.New("it is not deployed")

// Ref is how code that is never redeployed reaches an entry that may be. Take a Ref[T] wherever you would take
// the T, with the same fx name if any; [Module] provides it. T may be a [Collection], or an entry that is fixed.
//
// Whoever takes it starts after the entry, and stops before it. It is safe for concurrent use.
type Ref[T any] struct{ target *refTarget }

// RefTo returns a Ref to a value that never changes, for a test that calls a constructor by hand.
func RefTo[T any](value T) Ref[T] {
	target := &refTarget{key: ctor.KeyFor[T]("")}
	target.current.Store(&referent{value: value, deployed: true})
	return Ref[T]{target}
}

// Use calls fn with the current value, which is not stopped before fn has returned. See [Ref.Lease].
func (r Ref[T]) Use(ctx context.Context, fn func(T) error) error {
	value, release, err := r.Lease(ctx)
	if err != nil {
		return err
	}
	defer release()
	return fn(value)
}

// Lease returns the current value. A redeployment does not stop that before release is called, or the
// registry's drainTimeout has passed, so take a lease for one piece of work, and do not keep the value.
//
// While an entry without overlap is being replaced, Lease waits for the new one or for the end of ctx.
// That replacement waits for the leases that are held, so do not take a second one while you hold the first.
func (r Ref[T]) Lease(ctx context.Context) (value T, release func(), _ error) {
	if r.target == nil {
		return value, func() {}, fmt.Errorf("a fxregistry.Ref[%s] must come from fx, or from RefTo", reflect.TypeFor[T]())
	}
	leased, err := r.target.lease(ctx)
	if err != nil {
		return value, func() {}, fmt.Errorf("%s: %w", r.target.key, err)
	}
	value, _ = leased.value.(T) // it fails only for a nil interface
	return value, sync.OnceFunc(func() { lease.LeaveAll(leased.gates) }), nil
}

// anyRef is a pointer to a Ref of any type.
type anyRef interface {
	referredType() reflect.Type
	point(*refTarget)
}

func (*Ref[T]) referredType() reflect.Type { return reflect.TypeFor[T]() }
func (r *Ref[T]) point(target *refTarget)  { r.target = target }

// newRef returns a zero Ref if t is a Ref's type, or a pointer to that.
func newRef(t reflect.Type) (ref anyRef, isRef bool) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || !strings.HasPrefix(t.Name(), "Ref[") {
		return nil, false
	}
	return reflect.TypeAssert[anyRef](reflect.New(t))
}

// refTarget is what all Refs to one key share.
type refTarget struct {
	key     ctor.Key
	current atomic.Pointer[referent]
	// staged is what the new entries of a redeployment see, until it is committed or undone.
	staged atomic.Pointer[referent]
}

// referent is one generation's value, with the gates of the entries in it.
type referent struct {
	value    any
	deployed bool
	gates    []*lease.Gate
}

func (t *refTarget) seenFrom(ctx context.Context) *referent {
	if staged := t.staged.Load(); staged != nil && supervision.IsStaged(ctx) {
		return staged
	}
	return t.current.Load()
}

func (t *refTarget) lease(ctx context.Context) (*referent, error) {
	for {
		current := t.seenFrom(ctx)
		if !current.deployed {
			return nil, ErrNotDeployed
		}
		notOpen := lease.EnterAll(current.gates)
		if notOpen == nil {
			return current, nil
		}
		if err := notOpen.Wait(ctx); err != nil {
			return nil, err
		}
		if t.seenFrom(ctx) == current {
			return nil, ErrNotDeployed
		}
	}
}
