package wiring

import "reflect"

// Catalog lists the registries' entries. It is known before anything is constructed.
type Catalog struct {
	// Registries holds, by name, every registry that has a section. One that is switched off is empty.
	Registries map[string][]*Listing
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
}

// Deployment is an entry that has been constructed.
type Deployment struct {
	*Listing
	// Order is its place in its registry, since fx shuffles a group.
	Order     int
	Instances []any
}

// Directory holds every deployment. Asking for it constructs them all.
type Directory map[*Listing]*Deployment
