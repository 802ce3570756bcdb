package fxregistry

import (
	"context"
	"fmt"
	"reflect"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// build calls an entry's constructor, with what fx would give it at a start.
func (t *redeployment) build(ctx context.Context, e *entry, sources []*entry) error {
	inputs := reflect.New(ctor.Object[fx.In](e.component.inputs...)).Elem()
	calls := appendCalls(nil, sources)
	for i, want := range e.component.wants {
		found := t.find(want.Key)
		switch {
		case found.Err == nil:
			inputs.Field(1 + i).Set(found.Value)
			calls = append(calls, found.Sources...)
		case !found.Missing || !t.mayOmit(want):
			return e.at.Errorf("%s needs %s: %w", e.Main, want.Key, found.Err)
		}
	}
	var replaces *fxgraph.Call
	if old := t.predecessor(e); old != nil {
		replaces = old.call
	}
	call := t.graph.NewLateCall(e.listing.Handle(), calls, replaces)
	t.calls = append(t.calls, call)
	// A copy, so that a constructor which returns after it has been abandoned changes nothing.
	made, generation := *e, t.record.Generation
	result := callback.Go(func() error {
		return t.graph.Make(call, func() error { return t.construct(&made, keysOf(sources), inputs, t.supervisor, generation) })
	})
	select {
	case err := <-result:
		e.running = made.running
		return err
	case <-time.After(fx.DefaultTimeout):
		return e.at.Errorf("the constructor of %s has not returned after %s, and is abandoned; do I/O in Start", e.Main, fx.DefaultTimeout)
	case <-t.swap.Context().Done():
		return context.Canceled
	case <-ctx.Done():
		return ctx.Err()
	}
}

// mayOmit reports whether a constructor can be called without an input that is missing.
func (t *redeployment) mayOmit(want ctor.Input) bool {
	if !want.Optional {
		return false
	}
	hasFixedConstructor := !t.fixed.offered[want.Key] && len(t.graph.Constructors(want.Key)) > 0
	return !fxgraph.Has(want, fxgraph.Intended) || !hasFixedConstructor
}

// find returns the value under a key in the new generation. Its Sources are only those of the fixed graph.
func (t *redeployment) find(key ctor.Key) fxgraph.Captured {
	captured, isFixed := t.fixed.captured[key]
	entries := t.sources(t.to, key)
	c, collected := t.collectors[key]
	hasCapturedValue := isFixed && captured.Err == nil
	switch {
	case key == ctor.KeyFor[*wiring.Catalog](""):
		return fxgraph.Captured{Value: reflect.ValueOf(t.to.catalog)}
	case t.graph.IsReplaced(key) && isFixed:
		return captured
	case collected:
		value, err := c.collect(t.to.catalog, deploymentsOf(entries))
		return fxgraph.Captured{Value: reflect.ValueOf(value), Err: err}
	case key.Type == reflect.TypeFor[*wiring.Deployment]():
		return fxgraph.Captured{Value: reflect.ValueOf(deploymentsOf(entries))}
	case len(entries) > 1:
		return fxgraph.Captured{Err: t.to.ambiguity(key)}
	case len(entries) == 1 && (entries[0].redeployable || !hasCapturedValue) && entries[0].running.firstInstance.IsValid():
		return fxgraph.Captured{Value: entries[0].running.firstInstance}
	case isFixed:
		return captured
	}
	return fxgraph.Captured{Err: fmt.Errorf("no entry is a %s, and nothing else provides it", key), Missing: true}
}

// deploymentsOf returns copies, since an entry that is kept may have another place in its registry.
func deploymentsOf(entries []*entry) []*wiring.Deployment {
	all := []*wiring.Deployment{}
	for _, e := range entries {
		if e.running.Deployment != nil {
			d := *e.running.Deployment
			d.Order = e.order
			all = append(all, &d)
		}
	}
	return all
}

// nextReferents returns the new referent of each Ref that points at a redeployable entry in either plan.
func (t *redeployment) nextReferents() (map[*refTarget]*referent, error) {
	next := map[*refTarget]*referent{}
	var errs []error
	for _, target := range t.refs {
		if t.changeable(t.from, target.key) == "" && t.changeable(t.to, target.key) == "" {
			continue
		}
		found := t.find(target.key)
		if found.Err == nil {
			next[target] = &referent{value: found.Value.Interface(), deployed: true, gates: gatesOf(t.sources(t.to, target.key))}
			continue
		}
		next[target] = &referent{}
		if !found.Missing {
			errs = append(errs, found.Err)
		}
	}
	return next, wiring.Join(errs...)
}
