package fxregistry

import (
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// possibleOffers lists the keys that the entry's value could be taken by.
func (e *entry) possibleOffers() []ctor.Key {
	c := e.component
	var offers []ctor.Key
	for _, t := range append([]reflect.Type{c.Result}, c.As...) {
		if slices.Contains(offers, ctor.Key{Type: t, Name: e.id}) {
			continue
		}
		offers = append(offers, ctor.Key{Type: t, Name: e.id})
		if c.offersUnnamed(t) {
			offers = append(offers, ctor.Key{Type: t})
		}
	}
	return offers
}

// offersUnnamed reports whether an entry of c could be taken as a t, without its name. A component that takes a t only wraps one.
func (c *component) offersUnnamed(t reflect.Type) bool {
	// A bare function type says too little to be the registry's alone, unless As asks for it.
	makesIt := c.Result == t && t.Kind() != reflect.Func || slices.Contains(c.As, t)
	return makesIt && !c.ByNameOnly && !c.takes(t)
}

// makers names the components that could provide a t, in order.
func (p *plan) makers(t reflect.Type) []string {
	var names []string
	for name, c := range p.components {
		isAlias := name != c.name
		if !isAlias && c.offersUnnamed(t) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// groups lists the fx groups that the entry's *wiring.Deployment is in: its registry's, and then one for each role.
func (e *entry) groups() []ctor.Key {
	groups := []ctor.Key{e.registry.group}
	for _, role := range e.component.Roles {
		groups = append(groups, wiring.GroupKey(role.Group(e.listing.Prefix)))
	}
	return groups
}

// indexOffers finds the entries behind each key, and leaves each entry the offers that are its alone.
func (p *plan) indexOffers() {
	p.providers = make(map[ctor.Key][]*entry, 2*p.size())
	p.each(func(e *entry) {
		if e.component == nil {
			return
		}
		e.offers = e.possibleOffers()
		for _, key := range append(e.groups(), e.offers...) {
			p.providers[key] = append(p.providers[key], e)
			if len(p.providers[key]) == 2 && key.Group == "" {
				p.ambiguous = append(p.ambiguous, key)
			}
		}
	})
	for _, key := range p.ambiguous {
		for _, e := range p.providers[key] {
			e.offers = slices.DeleteFunc(e.offers, func(own ctor.Key) bool { return own == key })
			if key.Name != "" { // the same id in two registries
				qualified := ctor.Key{Type: key.Type, Name: e.key()}
				e.offers, p.providers[qualified] = append(e.offers, qualified), []*entry{e}
			}
		}
	}
}

// ambiguity is the error for a function that takes a key which several entries offer.
func (p *plan) ambiguity(key ctor.Key) error {
	first, second := p.providers[key][0], p.providers[key][1]
	name := first.id
	if key.Name != "" {
		name = first.key()
	}
	return wiring.Join(second.at.Errorf("something takes one %s, but both this entry and %s are one; disable one, "+
		"take one by name (`name:%q`), or take them all with fxregistry.Collect", key.Type, first.listing.Origin, name))
}
