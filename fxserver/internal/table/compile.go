package table

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/dispatch"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Compiled is a table, and what there is to say about it.
type Compiled struct {
	Table *dispatch.Table
	// Routes are in the order of the table's.
	Routes   []*Entry
	Warnings []error
	// Controllers are those that have been mounted.
	Controllers []any
}

type compiler struct {
	Source
	components Components

	table            dispatch.Table
	serverWide       []link
	routes, failures []*Entry
	controllers      []any
	groupFilters     int
	errs, warnings   []error
}

// scope is what a part inherits from the groups around it.
type scope struct {
	path, host string
	order      int
	bodyLimit  fxconf.ByteSize
	filters    []link
	controller *lease.Gate // of the entry that the part comes from, if that is redeployable
	depth      int         // in groups
	where      string      // of the call to Provide, for a part from code
}

// Compile builds the table that a section and the code describe. Its error holds every problem.
func Compile(source Source, code []Contribution, components Components) (*Compiled, error) {
	c := &compiler{Source: source, components: components}
	c.BodyLimit = cmp.Or(c.BodyLimit, body.DefaultLimit)
	all := slices.Concat([]Contribution{{Parts: c.Before}}, code, []Contribution{{Parts: c.After}})
	var filters []placed
	for _, contribution := range all {
		filters = append(filters, filtersIn(contribution.Parts, contribution.Where)...)
	}
	c.serverWide = c.chain(filters, "server")
	if len(c.serverWide) > dispatch.MaxFilters {
		c.errs = append(c.errs, c.At.Errorf("there are more than %d server-wide filters", dispatch.MaxFilters))
	}
	for _, contribution := range all {
		c.add(contribution.Parts, scope{path: c.BasePath, bodyLimit: c.BodyLimit, where: contribution.Where})
	}
	c.table.Routes, c.table.Failures = inOrder(c.routes), inOrder(c.failures)
	if components.Constructed() && c.Err == nil && len(c.errs) == 0 {
		c.checkNeeds()
	}
	if err := wiring.Join(append(c.errs, c.Err)...); err != nil {
		return nil, err
	}
	c.warnOfShadows()
	c.warnOfUnknownIDs()
	c.table.Filters = steps(c.serverWide)
	c.table.BodyLimit = byteCount(c.BodyLimit)
	c.table.Uploads = c.Uploads
	c.table.FilterGates = gatesOf(c.serverWide)
	return &Compiled{Table: &c.table, Routes: c.routes, Warnings: c.warnings, Controllers: c.controllers}, nil
}

// inOrder sorts entries, and returns their targets.
func inOrder(entries []*Entry) []*dispatch.Target {
	slices.SortStableFunc(entries, func(a, b *Entry) int { return cmp.Compare(a.order, b.order) })
	targets := make([]*dispatch.Target, len(entries))
	for i, e := range entries {
		targets[i] = e.Target
	}
	return targets
}

func byteCount(limit fxconf.ByteSize) int64 { return max(0, int64(limit)) }

func (c *compiler) warnOfUnknownIDs() {
	for _, id := range slices.Sorted(maps.Keys(c.Disabled)) {
		if !slices.Contains(c.IDs, id) {
			c.warnings = append(c.warnings, c.Disabled[id].Errorf("no route has the id %q%s", id, spelling.Hint(id, c.IDs)))
		}
	}
}

func (c *compiler) add(parts []Part, s scope) {
	for _, part := range parts {
		if part == nil {
			c.fail(s, fxconf.Value{}, errors.New("a part is nil"))
		} else {
			part.addTo(c, s)
		}
	}
}

func (c *compiler) fail(s scope, at fxconf.Value, err error) {
	switch {
	case err == nil:
	case s.where != "":
		c.errs = append(c.errs, fmt.Errorf("%s: %w", s.where, err))
	default:
		c.errs = append(c.errs, at.Errorf("%w", err))
	}
}

func (r Renderer) addTo(c *compiler, s scope) {
	if s.depth > 0 || r == nil {
		c.fail(s, fxconf.Value{}, errors.New("a Renderer is a function for the whole server; in a group, use a Failure"))
	}
	c.table.Render = r
}

func (g Group) addTo(c *compiler, s scope) {
	s.path += "/" + g.Path
	s.host = cmp.Or(g.Host, s.host)
	s.order += g.Order
	s.bodyLimit = cmp.Or(g.BodyLimit, s.bodyLimit)
	s.depth++
	pattern, err := route.Compile(s.path, "", false)
	if err != nil {
		c.fail(s, g.At.Key("urlPath"), fmt.Errorf("group %s: %w", g.Path, err))
		return
	}
	owner := "group " + s.host + pattern.String()
	own := c.chain(filtersIn(g.Parts, s.where), owner)
	for i := range own {
		c.groupFilters++
		own[i].Group = c.groupFilters
		if len(pattern.Params()) > 0 {
			own[i].Segments = pattern.Depth()
		}
	}
	s.filters = slices.Concat(s.filters, own)
	before := len(c.routes)
	c.add(g.Parts, s)
	if g.Controller != "" {
		g.addController(c, s, owner)
	} else if len(c.routes) == before && len(own) > 0 {
		c.warnings = append(c.warnings, fmt.Errorf("%s: the group %s has no routes, so its filters never run; to guard a prefix, put them on a route with the handler fxkit.Next",
			cmp.Or(s.where, g.At.Origin()), g.Path))
	}
}

func (g Group) addController(c *compiler, s scope, owner string) {
	part, gate, err := c.components.Controller(c.RoutesRegistry, g.Controller, owner+" controller "+g.Controller)
	c.fail(s, g.At.Key("controller"), err)
	if err == nil && part != nil {
		s.where, s.controller = g.At.Origin(), gate
		part.addTo(c, s)
	}
}
