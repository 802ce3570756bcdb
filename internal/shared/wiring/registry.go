package wiring

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// RegistryPrefix starts the top-level key of a registry, and the name of its fx group.
const RegistryPrefix = "registry:"

// Group returns the tag of an fx group. fx would take a comma for an option.
func Group(name string) reflect.StructTag {
	return ctor.Tag("group", strings.ReplaceAll(name, ",", "%2C"))
}

// GroupKey returns the key of a group of *[Deployment].
func GroupKey(name string) ctor.Key {
	return ctor.Key{Type: reflect.TypeFor[*Deployment](), Group: Group(name).Get("group")}
}

// Catalog lists the registries' entries. It is known before anything is constructed.
type Catalog struct {
	// Registries holds, by name, every registry that has a section. One that is switched off is empty.
	Registries map[string][]*Listing
	// These are the same for each generation's catalog.
	Usage   *Usage
	History *History
	// Makers names the components that an entry could deploy to provide a type.
	Makers func(reflect.Type) []string
}

// HintFor is for the error about a key that nothing provides: it names the components that could. c may be nil.
func (c *Catalog) HintFor(key ctor.Key) string {
	if c == nil || key.Group != "" {
		return ""
	}
	makers := c.Makers(key.Type)
	if len(makers) == 0 {
		return ""
	}
	return fmt.Sprintf("; a registry needs an enabled entry whose main is %s", strings.Join(makers, " or "))
}

// Registry returns the entries of a registry that must have a section.
func (c *Catalog) Registry(name string) ([]*Listing, error) {
	listings, ok := c.Registries[name]
	if !ok {
		return nil, fmt.Errorf("the configuration has no %q; add it, if only as {}%s", RegistryPrefix+name, spelling.Hint(name, slices.Collect(maps.Keys(c.Registries))))
	}
	return listings, nil
}

// Listings yields every entry. c may be nil.
func (c *Catalog) Listings(yield func(*Listing) bool) {
	if c == nil {
		return
	}
	for _, listings := range c.Registries {
		if slices.ContainsFunc(listings, func(l *Listing) bool { return !yield(l) }) {
			return
		}
	}
}

// Listing is one entry of a registry.
type Listing struct {
	Registry, ID string
	// Origin is the file, line and path of its descriptor.
	Origin string
	// Type is what its constructor returns: nil if it is disabled, or has a problem that is reported elsewhere.
	Type     reflect.Type
	Disabled bool
	// Prefix is its prefix on the bus.
	Prefix string
	// Remote entries run in another process. They count as disabled, but have a Prefix.
	Remote bool
	// Meta is for the routes whose handler it is. Its constructor may set it.
	Meta any
	// Roles is what a stand-in for it must do besides.
	Roles []Role
}

// Role is something that an entry does for another subsystem.
type Role struct {
	Type reflect.Type
	// Take, which may be nil, has a value of that type do it.
	Take func(graph *fxgraph.Graph, prefix string, value any) error
}

// Handle is the key under which fx provides the entry's *[Deployment].
func (l *Listing) Handle() ctor.Key { return ctor.KeyFor[*Deployment](l.Registry + "/" + l.ID) }

// Deployment is an entry that has been constructed.
type Deployment struct {
	*Listing
	// Order is its place in its registry, since fx shuffles a group.
	Order     int
	Instances []any
	// Gate is nil unless it may be redeployed.
	Gate *lease.Gate
}

// GateOrNil accepts a nil deployment.
func (d *Deployment) GateOrNil() *lease.Gate {
	if d == nil {
		return nil
	}
	return d.Gate
}

// Generation is what the registries hold between two redeployments.
type Generation struct {
	Catalog   *Catalog
	Directory Directory
}

// Directory holds every deployment. Asking for it constructs them all.
type Directory map[*Listing]*Deployment
