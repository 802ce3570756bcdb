package table

import (
	"fmt"
	"slices"
)

// covers reports whether e is certain to match every request that other matches.
func (e *Entry) covers(other *Entry) bool {
	methods := len(e.Methods) == 0 ||
		len(other.Methods) > 0 && !slices.ContainsFunc(other.Methods, func(m string) bool { return !e.Allows(m) })
	return methods && (e.Host == "" || e.Host == other.Host) && e.Pattern.Covers(other.Pattern) &&
		(len(e.Consumes) == 0 || slices.Equal(e.Consumes, other.Consumes)) &&
		(len(e.Produces) == 0 || slices.Equal(e.Produces, other.Produces))
}

// warnOfShadows finds routes whose every request an earlier one takes. A handler
// on a broad pattern is likely to pass on, so it counts only if it is known not to.
func (c *compiler) warnOfShadows() {
	for i, later := range c.routes {
		for _, first := range c.routes[:i] {
			if first.Passes || !first.Final && first.Pattern.Broad() || !first.covers(later) {
				continue
			}
			unless := ", unless that one calls fxserver.Next"
			if first.Final {
				unless = ""
			}
			c.warnings = append(c.warnings, fmt.Errorf("%s: %s is never reached: %s (%s) comes first and takes its requests%s; move it up, or give it a lower order",
				later.Origin, later, first, first.Origin, unless))
			break
		}
	}
}

// checkNeeds finds filters and handlers that come before what they need. An earlier
// route that takes all of a route's requests counts too, since it may pass them on.
func (c *compiler) checkNeeds() {
	serverWide := c.gather(nil, c.serverWide, "the server")
	for i, e := range c.routes {
		if len(e.needs) == 0 && !slices.ContainsFunc(e.filters, func(f link) bool { return len(f.needs) > 0 }) {
			continue
		}
		given := slices.Clone(serverWide)
		for _, earlier := range c.routes[:i] {
			for _, f := range earlier.filters {
				if earlier.covers(e) {
					given = append(given, f.gives...)
				}
			}
		}
		c.gather(given, append(slices.Clip(e.filters), link{name: e.HandlerName, origin: e.Origin, needs: e.needs}), e.String())
	}
}

// gather returns all that is given after a chain.
func (c *compiler) gather(given []string, chain []link, owner string) []string {
	for _, f := range chain {
		for _, need := range f.needs {
			if !slices.Contains(given, need) {
				c.errs = append(c.errs, fmt.Errorf("%s: %s: %q needs a %s, but no filter before it gives one; put a filter that does first", f.origin, owner, f.name, need))
			}
		}
		given = append(given, f.gives...)
	}
	return given
}
