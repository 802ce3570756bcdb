package fxregistry

import (
	"fmt"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// registry is one "registry:..." section.
type registry struct {
	name         string
	section      fxconf.Value
	group        ctor.Key
	strategy     strategy
	redeploys    bool
	drainTimeout time.Duration
	entries      []*entry
	byID         map[string]*entry
	// hosts are the entries that nest it.
	hosts []*entry

	// activationKnown is set once resolveActivation has been called, which sets active and phase.
	activationKnown, active bool
	phase                   service.Phase
}

// entry is one descriptor of a registry, and what the plan has worked out for it.
type entry struct {
	descriptor
	id         string
	handleName string
	order      int
	at         fxconf.Value
	registry   *registry
	listing    *wiring.Listing
	broken     bool // its descriptor is malformed
	// warningFree is set if reading its descriptor has given no warning.
	warningFree bool
	// descriptorReused is set if its descriptor has been copied from the previous plan.
	descriptorReused bool
	// path is where its descriptor is in the configuration, and sectionPath where its section is.
	path, sectionPath string
	// problem is what is wrong with its section. Unlike the plan's errors, it does not count while the entry is left out.
	problem error

	component *component // nil unless it is deployed
	nested    *registry
	section   entrydef.Bound
	options   []service.Option
	deps      []*entry
	visit     visit
	offers    []ctor.Key

	redeployable, rebuilds bool
	scope                  reload.Scope[*fxconf.Config, fxconf.Value] // nil unless it is redeployable and to be constructed
	running                *deployed                                  // nil until it has been constructed
}

// key is unique among all entries.
func (e *entry) key() string { return e.handleName }

func (e *entry) String() string { return fmt.Sprintf("the entry %q", e.id) }

func (e *entry) enabled() bool { return !e.broken && !e.off() && e.registry.active }

func (e *entry) active() bool { return e.enabled() && !e.Remote }

// appendConstructed appends e if it has a component, and otherwise the entries that e stands for. e may be nil.
func (e *entry) appendConstructed(all []*entry) []*entry {
	switch {
	case e == nil:
	case e.component != nil:
		all = append(all, e)
	default:
		for _, dep := range e.deps {
			all = dep.appendConstructed(all)
		}
	}
	return all
}
