package fxserver

import (
	"fmt"
	"slices"
)

// checkNeeds finds filters and handlers that come before what they need. An earlier
// route that takes all of a route's requests counts too, since it may pass them on.
func (c *compiler) checkNeeds() {
	serverWide := c.gather(nil, c.table.filters, "the server")
	routes := c.table.routes.list
	for i, t := range routes {
		if len(t.needs) == 0 && !slices.ContainsFunc(t.filters, func(f filter) bool { return len(f.needs) > 0 }) {
			continue
		}
		given := slices.Clone(serverWide)
		for _, earlier := range routes[:i] {
			for _, f := range earlier.filters {
				if earlier.covers(t) {
					given = append(given, f.gives...)
				}
			}
		}
		c.gather(given, append(slices.Clip(t.filters), filter{name: t.handlerName, origin: t.origin, needs: t.needs}), t.String())
	}
}

// gather returns all that is given after a chain.
func (c *compiler) gather(given []string, chain []filter, holder string) []string {
	for _, f := range chain {
		for _, need := range f.needs {
			if !slices.Contains(given, need) {
				c.errs = append(c.errs, fmt.Errorf("%s: %s: %q needs a %s, but no filter before it gives one; put a filter that does first", f.origin, holder, f.name, need))
			}
		}
		given = append(given, f.gives...)
	}
	return given
}
