// Package catalog finds the handlers, filters and controllers that a table names in the registries.
package catalog

import (
	"crypto/sha256"
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Adapter knows the types of package fxserver.
type Adapter interface {
	Handler(component any) (table.Handler, bool)
	// Filter takes the first result of a component's method Filter.
	Filter(made any) (table.Filter, bool)
	Controller(id string, component any) (table.Part, error)
}

// Registries is one server's view of them. Without a directory it goes by the
// entries' types alone, and so can check a table before anything is constructed.
type Registries struct {
	catalog   *wiring.Catalog // nil without fxregistry.Module
	directory wiring.Directory
	adapter   Adapter
	byID      map[[2]string]*wiring.Listing
	// inUse is what was made for the table that is being served.
	inUse made
}

// made holds filters and mounted controllers, which may have state such as a rate limit's counts.
type made struct {
	filters     map[useKey]table.Filter
	controllers map[useKey]table.Part
}

type useKey struct {
	registry, place string
	entry           *wiring.Deployment // so that a new generation has new filters
	conf            [sha256.Size]byte
	// twins counts the earlier uses that are the same in all else.
	twins int
}

// numbered returns the first of a use and its twins that this table does not have yet.
func numbered[V any](u useKey, taken map[useKey]V) useKey {
	for {
		if _, found := taken[u]; !found {
			return u
		}
		u.twins++
	}
}

// New returns a view. catalog and directory may be nil.
func New(catalog *wiring.Catalog, directory wiring.Directory, adapter Adapter) *Registries {
	r := &Registries{catalog: catalog, directory: directory, adapter: adapter, byID: map[[2]string]*wiring.Listing{}}
	if catalog == nil {
		return r
	}
	for name, registry := range catalog.Registries {
		for _, l := range registry {
			r.byID[[2]string{name, l.ID}] = l
		}
	}
	return r
}

// With returns a view of another generation, which keeps what has been made of the entries that are in both.
func (r *Registries) With(next *wiring.Generation) *Registries {
	view := New(next.Catalog, next.Directory, r.adapter)
	view.inUse = r.inUse
	return view
}

// Lookup serves the making of one table. It is a table.Components.
type Lookup struct {
	*Registries
	root fxconf.Value
	made made
	used map[*wiring.Listing]bool
}

// In begins a table for a version of the configuration.
func (r *Registries) In(root fxconf.Value) *Lookup {
	return &Lookup{r, root, made{map[useKey]table.Filter{}, map[useKey]table.Part{}}, map[*wiring.Listing]bool{}}
}

// Constructed reports whether the entries' values are there.
func (r *Registries) Constructed() bool { return r.catalog == nil || r.directory != nil }

// listing finds an entry that is deployed, and that a start with this configuration would deploy too.
func (l *Lookup) listing(registry, id, what string) (*wiring.Listing, error) {
	listing, descriptor := l.byID[[2]string{registry, id}], l.root.Key(wiring.RegistryPrefix+registry).Key(id)
	switch {
	case l.catalog == nil:
		return nil, fmt.Errorf("no %s is named %q: the application has no fxregistry.Module", what, id)
	case listing == nil && descriptor.Key("main").Exists():
		return nil, fmt.Errorf("the %s %q has been added since the start; deploying it needs a restart, since its registry has not had config.redeploy", what, id)
	case listing == nil:
		var known []string
		for _, other := range l.catalog.Registries[registry] {
			known = append(known, other.ID)
		}
		return nil, fmt.Errorf("no %s is named %q in registry:%s%s", what, id, registry, spelling.Hint(id, known))
	case listing.Disabled:
		return nil, fmt.Errorf("the %s %q is disabled (%s); enable it, or list the route in disabledRoutes", what, id, listing.Origin)
	case l.Constructed() && !deploys(descriptor):
		return nil, fmt.Errorf("the %s %q is still in use, but registry:%s no longer deploys it; put it back, or remove its uses too", what, id, registry)
	}
	l.used[listing] = true
	return listing, nil
}

func deploys(descriptor fxconf.Value) bool {
	var d struct {
		Main     string `json:"main"`
		Enabled  bool   `json:"enabled" default:"true"`
		Disabled bool   `json:"disabled"`
	}
	return descriptor.Decode(&d, fxconf.AllowUnknown()) == nil && d.Main != "" && d.Enabled && !d.Disabled
}

// instances returns an entry's components, or else a zero value of its type, or else nothing.
func (l *Lookup) instances(registry, id, what string) ([]any, error) {
	switch listing, err := l.listing(registry, id, what); {
	case err != nil:
		return nil, err
	case l.directory[listing] != nil:
		return l.directory[listing].Instances, nil
	case l.directory != nil && listing.Type != nil:
		return nil, fmt.Errorf("the %s %q has been left out with a value that fxtest.Fake stands in for; use fxtest.Replace", what, id)
	case listing.Type == nil || listing.Type.Kind() == reflect.Interface:
		return nil, nil
	case listing.Type.Kind() == reflect.Pointer: // not nil, since binding a value method would follow it
		return []any{reflect.New(listing.Type.Elem()).Interface()}, nil
	default:
		return []any{reflect.Zero(listing.Type).Interface()}, nil
	}
}

// deployment is nil until the entry has been constructed.
func (r *Registries) deployment(registry, id string) *wiring.Deployment {
	return r.directory[r.byID[[2]string{registry, id}]]
}

// Handler returns an entry as a route's handler.
func (l *Lookup) Handler(registry, id string) (table.Handler, error) {
	instances, err := l.instances(registry, id, "handler")
	var (
		h   table.Handler
		fns []gin.HandlerFunc
	)
	for _, instance := range instances {
		var ok bool
		h, ok = l.adapter.Handler(instance)
		if !ok {
			return h, fmt.Errorf("%q is a %T, which cannot handle requests; give it a method Handle(*gin.Context)", id, instance)
		}
		if needy, ok := instance.(interface{ Needs() []string }); ok && l.Constructed() {
			h.Needs = needy.Needs()
		}
		fns = append(fns, h.Func)
	}
	h.Func = inTurn(fns)
	if err == nil {
		h.Meta, h.Gate = l.byID[[2]string{registry, id}].Meta, l.deployment(registry, id).GateOrNil()
	}
	return h, err
}

// Controller returns an entry as routes.
func (l *Lookup) Controller(registry, id, place string) (table.Part, *lease.Gate, error) {
	instances, err := l.instances(registry, id, "controller")
	if err != nil || !l.Constructed() || len(instances) == 0 {
		return nil, nil, err
	}
	if len(instances) > 1 {
		return nil, nil, fmt.Errorf("%q has several instances, but a controller has one", id)
	}
	key := numbered(useKey{registry: registry, place: place, entry: l.deployment(registry, id)}, l.made.controllers)
	part, known := l.inUse.controllers[key]
	if !known {
		part, err = l.adapter.Controller(id, instances[0])
	}
	l.made.controllers[key] = part
	return part, key.entry.GateOrNil(), err
}

// inTurn spreads requests over an entry's instances.
func inTurn(fns []gin.HandlerFunc) gin.HandlerFunc {
	if len(fns) == 1 {
		return fns[0]
	}
	var turn atomic.Uint64
	return func(c *gin.Context) { fns[(turn.Add(1)-1)%uint64(len(fns))](c) }
}
