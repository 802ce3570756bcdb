// Package reload is how fxkit's packages take part in a reload of the configuration, which is one transaction:
//
//	read ─▶ check the bindings ─▶ Prepare ─▶ Start ─▶ Seal ─▶ Commit ─▶ tell the listeners ─▶ Finish
//	                                 ╰─────────┴────────┴─▶ Abort
//
// Each step is taken for every participant before the next begins. Its types are generic only
// because package fxconf imports it: C is *fxconf.Config, and V is fxconf.Value.
package reload

import "context"

// Hub is one configuration's reloads.
type Hub[C, V any] interface {
	// Join adds a participant for good. If first is set, it goes before those that have joined so far.
	Join(first bool, prepare func(context.Context, *Candidate[V]) (Change, error))
	// Follow says that changes at a path take effect, and need no restart.
	Follow(path string)
	// NewScope returns a scope that reads the version of the configuration that root belongs to.
	NewScope(root V) Scope[C, V]
	// Repeat makes a transaction on the current version, between two reloads. Its candidate has the purpose.
	Repeat(ctx context.Context, purpose any) error
}

// Candidate is the version of the configuration that a transaction is to bring in.
type Candidate[V any] struct {
	Root V
	// Changes lists the paths that differ from the current version at, below or above a path.
	Changes func(path string) []string
	// Purpose is nil for a reload. Otherwise Root is the current version.
	Purpose any
	// Deployed is what the registries will hold, if that changes. It is a *wiring.Generation.
	Deployed any
}

// Change is a participant's part in a transaction. Any of its functions may be nil.
type Change struct {
	Start func(context.Context) error
	// Seal is the last step that may fail. Only one participant may have it, since it cannot be undone.
	Seal   func() error
	Commit func()
	Finish func(context.Context)
	// Abort undoes Prepare and Start.
	Abort func(cause error) Undone
}

// Undone is the outcome of an Abort.
type Undone struct {
	// Err, if set, takes the place of the cause.
	Err error
	// Restore, if set, is the purpose of a transaction that must follow, to bring back what has been stopped.
	Restore any
	// Transient says that the same version may succeed later, and Costly that trying it stops running components.
	Transient, Costly bool
}

// Scope is a view of the configuration for one value that may be replaced. What is read and bound through it ends with it.
type Scope[C, V any] interface {
	Config() C
	// Stale returns a path whose old value has been kept, and that the candidate changes; or "".
	Stale(*Candidate[V]) string
	// Keep makes the scope's bindings part of the candidate's transaction. It returns their errors, if they refuse the candidate.
	Keep(*Candidate[V]) error
	// Adopt has the scope read the current version from now on.
	Adopt()
	Close()
}
