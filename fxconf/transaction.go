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

// transaction brings in one version of the configuration, or changes nothing. Package reload describes the steps.
//
// Bindings may be made while it runs, such as by a constructor that it calls or by another goroutine.
// Each must see the new version before that is current. Config.bindings only grows, so the transaction
// counts how many it has prepared, and catches up before the participants prepare, after they have
// started, and at the commit, until it finds no new binding under the lock.
type transaction struct {
	*Config
	previous, next *snapshot
	changed        []tree.Path
	// changesBelow and changesAt index changed by path: the changes at or below the path, and exactly at it.
	changesBelow, changesAt map[string][]tree.Path

	bindingsPrepared   int // how many of Config.bindings have been prepared
	bindingChanges     []change
	participantChanges []reload.Change
	undone             reload.Undone
}

func (c *Config) newTransaction(next *snapshot) *transaction {
	t := &transaction{Config: c, previous: c.current.Load(), next: next}
	if next != t.previous {
		t.changed = tree.Diff(t.previous.root, next.root, nil)
	}
	return t
}

// changesAround returns the changes at, below or above a path.
func (t *transaction) changesAround(name string) []tree.Path {
	if t.changesBelow == nil {
		t.changesBelow, t.changesAt = map[string][]tree.Path{}, map[string][]tree.Path{}
		for _, path := range t.changed {
			t.changesAt[path.String()] = []tree.Path{path}
			for i := range len(path) + 1 {
				t.changesBelow[path[:i].String()] = append(t.changesBelow[path[:i].String()], path)
			}
		}
	}
	if found := t.changesBelow[name]; found != nil {
		return found
	}
	for i := range len(name) {
		if name[i] == '.' || name[i] == '[' { // a cut inside a key is harmless, since it matches no path
			if found := t.changesAt[name[:i]]; found != nil {
				return found
			}
		}
	}
	return nil
}

// changedPaths is [reload.Candidate.Changes].
func (t *transaction) changedPaths(path string) (names []string) {
	for _, changed := range t.changesAround(path) {
		names = append(names, changed.String())
	}
	if names == nil && t.defaultsDiffer(path) {
		return []string{path}
	}
	return names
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

// run takes the steps up to the commit. If it returns an error, nothing has changed. Otherwise finish must follow.
func (t *transaction) run(ctx context.Context, purpose any) error {
	t.transaction = t
	defer func() { t.transaction = nil }()
	t.otherVersion.Store(t.next)
	if err := t.prepareStartAndSeal(ctx, purpose); err != nil {
		return t.abort(err)
	}
	t.commit()
	return nil
}

func (t *transaction) prepareStartAndSeal(ctx context.Context, purpose any) error {
	candidate := &reload.Candidate[Value]{Root: t.next.value(nil), Purpose: purpose, Changes: t.changedPaths}
	errs := t.prepareNewBindings()
	t.mu.Lock()
	participants := t.participants
	t.mu.Unlock()
	for _, prepare := range participants {
		var change reload.Change
		err := safely(func() (err error) {
			change, err = prepare(ctx, candidate)
			return err
		})
		t.participantChanges = append(t.participantChanges, change)
		errs = append(errs, err)
		if err != nil && change.Abort != nil { // later participants build on this one's result, and would only repeat its error
			break
		}
	}
	if err := wiring.Join(errs...); err != nil {
		return err
	}
	for _, change := range t.participantChanges {
		if change.Start == nil {
			continue
		}
		if err := change.Start(ctx); err != nil {
			return err
		}
	}
	if err := wiring.Join(t.prepareNewBindings()...); err != nil {
		return err
	}
	for _, change := range t.participantChanges {
		if change.Seal != nil {
			return change.Seal()
		}
	}
	return nil
}

// prepareNewBindings prepares the bindings that have not been prepared yet, including any that are made meanwhile.
func (t *transaction) prepareNewBindings() (errs []error) {
	for {
		t.mu.Lock()
		pending := t.bindings[t.bindingsPrepared:]
		t.mu.Unlock()
		if len(pending) == 0 {
			return errs
		}
		t.bindingsPrepared += len(pending)
		errs = append(errs, t.prepareBindings(pending)...)
	}
}

func (t *transaction) prepareBindings(bindings []binding) (errs []error) {
	if t.next == t.previous {
		return nil
	}
	for _, b := range bindings {
		errs = append(errs, safely(func() error {
			change, err := b.prepare(t.next, false)
			if change.commit != nil {
				t.bindingChanges = append(t.bindingChanges, change)
			}
			return err
		}))
	}
	return errs
}

func (t *transaction) abort(cause error) error {
	for _, change := range slices.Backward(t.participantChanges) {
		if change.Abort != nil {
			t.undone = change.Abort(cause)
			cause = cmp.Or(t.undone.Err, cause)
		}
	}
	return errtree.Reword(cause, t.Scrub) // a driver's error may quote a password
}

func (t *transaction) commit() {
	for !t.tryMakeCurrent() {
		if err := wiring.Join(t.prepareNewBindings()...); err != nil {
			t.log.Load().Error("a section that was bound as a reload ended keeps its previous value", "error", err)
		}
	}
	for _, change := range t.participantChanges {
		if change.Commit != nil {
			change.Commit()
		}
	}
}

// tryMakeCurrent makes the new version current, unless a binding has been made that has not seen it.
func (t *transaction) tryMakeCurrent() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bindingsPrepared < len(t.bindings) {
		return false
	}
	t.current.Store(t.next)
	t.otherVersion.Store(t.previous)
	for _, change := range t.bindingChanges {
		change.commit()
	}
	return true
}

func (t *transaction) finish(ctx context.Context) {
	for _, change := range t.bindingChanges {
		for _, notice := range change.notices() {
			t.callListener(notice)
		}
	}
	for _, change := range t.participantChanges {
		if change.Finish != nil {
			change.Finish(ctx)
		}
	}
}

// repeat makes a transaction on the current version, for a purpose other than a reload.
func (c *Config) repeat(ctx context.Context, purpose any) error {
	refused := c.otherVersion.Load()
	t := c.newTransaction(c.current.Load())
	err := t.run(ctx, purpose)
	c.otherVersion.Store(refused)
	if err == nil {
		t.finish(ctx)
	}
	return err
}
