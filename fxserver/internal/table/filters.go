package table

import (
	"cmp"
	"slices"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/internal/leaf/lease"
)

// link is a filter in a chain.
type link struct {
	dispatch.Filter
	name, origin string
	gives, needs []string
	preflight    bool
	meta         any
	gate         *lease.Gate
}

// placed is a filter with the place in the code that it comes from, if any.
type placed struct {
	Filter
	where string
}

// A filter is collected by whatever holds it, before the routes that it applies to.
func (Filter) addTo(*compiler, scope) {}

func filtersIn[P Part](parts []P, where string) []placed {
	var filters []placed
	for _, part := range parts {
		if f, ok := Part(part).(Filter); ok {
			filters = append(filters, placed{f, where})
		}
	}
	return filters
}

// chain orders the filters of a server, a group or a route, and makes those that are only named.
func (c *compiler) chain(filters []placed, owner string) []link {
	slices.SortStableFunc(filters, func(a, b placed) int { return cmp.Compare(a.Order, b.Order) })
	var chain []link
	for _, f := range filters {
		made := f.Filter
		if f.Handler == nil {
			var err error
			made, err = c.components.Filter(c.FiltersRegistry, f.Filter, owner+" filter "+f.Name)
			c.fail(scope{where: f.where}, fxconf.Value{}, err) // one from the configuration has its origin already
		}
		chain = append(chain, link{
			Filter: dispatch.Filter{Handler: made.Handler},
			name:   cmp.Or(f.Name, "(code)"), origin: cmp.Or(f.where, f.At.Origin()),
			gives: made.Gives, needs: made.Needs, preflight: made.Preflight, meta: made.Meta, gate: made.Gate,
		})
	}
	return chain
}

func steps(chain []link) []dispatch.Filter {
	filters := make([]dispatch.Filter, len(chain))
	for i, l := range chain {
		filters[i] = l.Filter
	}
	return filters
}

// gatesOf returns those of a chain and the others, but for the nil ones.
func gatesOf(chain []link, others ...*lease.Gate) []*lease.Gate {
	gates := slices.Clone(others)
	for _, l := range chain {
		gates = append(gates, l.gate)
	}
	return slices.DeleteFunc(gates, func(g *lease.Gate) bool { return g == nil })
}
