package dispatch

import (
	"net/http"
	"slices"

	"github.com/fxkit/fxkit/fxserver/internal/route"
)

// groups keeps a group's filter from running again when a request is passed on or rerouted inside the group.
// One that has not let the request through has not run, so no reroute gets round a guard that has refused.
type groups struct {
	ran     []groupRun
	current groupRun
}

type groupRun struct {
	filter int
	prefix string
	// safe is set for a method that changes nothing. A guard such as CSRF must see the request again if that ends.
	safe bool
}

func (g *groups) begin(f Filter, path route.Path, method string) (first bool) {
	run := groupRun{f.Group, path.Prefix(f.Segments), method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions}
	if slices.Contains(g.ran, run) || slices.Contains(g.ran, groupRun{run.filter, run.prefix, false}) {
		return false
	}
	g.current = run
	return true
}

func (g *groups) notePassed() {
	if g.current.filter != 0 {
		g.ran = append(g.ran, g.current)
		g.current = groupRun{}
	}
}
