package fxconf

import (
	"cmp"
	"context"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// transaction brings in one version of the configuration, or changes nothing. Package reload has its steps.
type transaction struct {
	*Config
	previous, next *snapshot
	changed        []tree.Path
	// below holds the changes at or below each path, and exactly those at it.
	below, exactly map[string][]tree.Path

	asked    int // of the configuration's bindings
	bound    []change
	prepared []reload.Change
	undone   reload.Undone
}

func (c *Config) newTransaction(next *snapshot) *transaction {
	t := &transaction{Config: c, previous: c.current.Load(), next: next}
	if next != t.previous {
		t.changed = tree.Diff(t.previous.root, next.root, nil)
	}
	return t
}

// changesAround returns those at, below or above a path.
func (t *transaction) changesAround(name string) []tree.Path {
	if t.below == nil {
		t.below, t.exactly = map[string][]tree.Path{}, map[string][]tree.Path{}
		for _, path := range t.changed {
			t.exactly[path.String()] = []tree.Path{path}
			for i := range len(path) + 1 {
				t.below[path[:i].String()] = append(t.below[path[:i].String()], path)
			}
		}
	}
	if found := t.below[name]; found != nil {
		return found
	}
	for i := range len(name) {
		if name[i] == '.' || name[i] == '[' { // where that is within a key, no path is spelled so
			if found := t.exactly[name[:i]]; found != nil {
				return found
			}
		}
	}
	return nil
}

// defaultsDiffer reports whether a section differs that has a file of defaults, which the trees do not hold.
func (t *transaction) defaultsDiffer(name string) bool {
	if t.previous.defaults[name] == nil && t.next.defaults[name] == nil {
		return false
	}
	before, _ := t.previous.section(tree.ParsePath(name)) // a broken file makes it differ
	after, err := t.next.section(tree.ParsePath(name))
	return err != nil || !tree.Equal(before.node, after.node)
}

// run returns the cause if nothing has changed. Otherwise finish must follow.
func (t *transaction) run(ctx context.Context, purpose any) error {
	t.transaction = t
	defer func() { t.transaction = nil }()
	t.other.Store(t.next)
	if err := t.prepare(ctx, purpose); err != nil {
		return t.abort(err)
	}
	t.commit()
	return nil
}

func (t *transaction) prepare(ctx context.Context, purpose any) error {
	candidate := &reload.Candidate[Value]{Root: t.next.value(nil), Purpose: purpose, Changes: func(path string) (names []string) {
		for _, changed := range t.changesAround(path) {
			names = append(names, changed.String())
		}
		if names == nil && t.defaultsDiffer(path) {
			return []string{path}
		}
		return names
	}}
	errs := t.askNewBindings()
	t.mu.Lock()
	participants := t.participants
	t.mu.Unlock()
	for _, prepare := range participants {
		var change reload.Change
		err := safely(func() (err error) {
			change, err = prepare(ctx, candidate)
			return err
		})
		t.prepared = append(t.prepared, change)
		errs = append(errs, err)
		if err != nil && change.Abort != nil { // the others would only stumble over what it lacks
			break
		}
	}
	if err := wiring.Join(errs...); err != nil {
		return err
	}
	for _, change := range t.prepared {
		if change.Start == nil {
			continue
		}
		if err := change.Start(ctx); err != nil {
			return err
		}
	}
	if err := wiring.Join(t.askNewBindings()...); err != nil {
		return err
	}
	for _, change := range t.prepared {
		if change.Seal != nil {
			return change.Seal()
		}
	}
	return nil
}

// askNewBindings asks those that it has not yet, and those that are made meanwhile.
func (t *transaction) askNewBindings() (errs []error) {
	for {
		t.mu.Lock()
		pending := t.bindings[t.asked:]
		t.mu.Unlock()
		if len(pending) == 0 {
			return errs
		}
		t.asked += len(pending)
		errs = append(errs, t.ask(pending)...)
	}
}

func (t *transaction) ask(bindings []binding) (errs []error) {
	if t.next == t.previous {
		return nil
	}
	for _, b := range bindings {
		errs = append(errs, safely(func() error {
			change, err := b.prepare(t.next, false)
			if change.commit != nil {
				t.bound = append(t.bound, change)
			}
			return err
		}))
	}
	return errs
}

func (t *transaction) abort(cause error) error {
	for _, change := range slices.Backward(t.prepared) {
		if change.Abort != nil {
			t.undone = change.Abort(cause)
			cause = cmp.Or(t.undone.Err, cause)
		}
	}
	return errtree.Reword(cause, t.Scrub) // a driver's error may quote a password
}

func (t *transaction) commit() {
	for !t.swap() {
		if err := wiring.Join(t.askNewBindings()...); err != nil {
			t.log.Load().Error("a section that was bound as a reload ended keeps its previous value", "error", err)
		}
	}
	for _, change := range t.prepared {
		if change.Commit != nil {
			change.Commit()
		}
	}
}

// swap makes the new version current, unless a binding has been made that has not seen it.
func (t *transaction) swap() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.asked < len(t.bindings) {
		return false
	}
	t.current.Store(t.next)
	t.other.Store(t.previous)
	for _, change := range t.bound {
		change.commit()
	}
	return true
}

func (t *transaction) finish(ctx context.Context) {
	for _, change := range t.bound {
		for _, notice := range change.notices() {
			t.tell(notice)
		}
	}
	for _, change := range t.prepared {
		if change.Finish != nil {
			change.Finish(ctx)
		}
	}
}

// repeat makes a transaction on the current version.
func (c *Config) repeat(ctx context.Context, purpose any) error {
	refused := c.other.Load()
	t := c.newTransaction(c.current.Load())
	err := t.run(ctx, purpose)
	c.other.Store(refused)
	if err == nil {
		t.finish(ctx)
	}
	return err
}
