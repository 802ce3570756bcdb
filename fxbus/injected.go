package fxbus

import (
	"errors"
	"fmt"
	"slices"
)

// injectedClient is a client that fx has provided.
type injectedClient struct {
	name      string
	endpoints []*spec
}

// declare fixes the types of the handlers' addresses, so that a conflict shows before the start.
func (b *Bus) declare(client string, handlers []Handler, opts []Option) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	var errs []error
	called := injectedClient{name: client}
	for _, h := range handlers {
		s := h.spec.under(opts)
		if err := b.addresses.check(&s); err != nil {
			errs = append(errs, err)
		} else {
			b.addresses.change(&s, func(a *address) { a.declared = true })
		}
		if s.out != nil {
			called.endpoints = append(called.endpoints, &s)
		}
	}
	if !b.started {
		b.clients = append(b.clients, called)
	}
	return errors.Join(errs...)
}

// unserved warns of each injected client whose calls can reach no handler, here or in another process.
func (b *Bus) unserved() (warnings []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	served := func(s *spec) bool {
		a := b.addresses.find(s)
		return a != nil && len(a.consumers) > 0
	}
	for _, client := range b.clients {
		if b.transport == nil && len(client.endpoints) > 0 && !slices.ContainsFunc(client.endpoints, served) {
			warnings = append(warnings, fmt.Sprintf("nothing serves the bus client %s, at %s and its other addresses, unless a Start subscribes there; "+
				"deploy an entry that has fxbus.Serve with the same prefix, or connect the bus to NATS. A command must take any other service that serves it", client.name, client.endpoints[0].name))
		}
	}
	return warnings
}
