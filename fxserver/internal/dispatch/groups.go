package dispatch

import (
	"net/http"
	"slices"

	"github.com/fxkit/fxkit/fxserver/internal/route"
)

// groups keeps a group's filter from running again when a request is passed on or rerouted inside the group.
// A filter that has not let the request through has not run, so no reroute gets round a guard that has refused.
type groups struct {
	ran     []groupRun
	current groupRun
}

type groupRun struct {
	filter int
	prefix string
	// safe is set for a method that changes nothing. A guard such as CSRF must run again if a reroute makes the method unsafe.
	safe bool
}

func (g *groups) begin(f Filter, path route.Path, method string) (first bool) {
	safe := method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
	run := groupRun{filter: f.Group, prefix: path.Prefix(f.Segments), safe: safe}
	unsafeRun := groupRun{filter: run.filter, prefix: run.prefix}
	if slices.Contains(g.ran, run) || slices.Contains(g.ran, unsafeRun) {
		return false
	}
	g.current = run
	return true
}

// notePassed is called as a step begins, which shows that the filter before it has let the request through.
func (g *groups) notePassed() {
	if g.current.filter != 0 {
		g.ran = append(g.ran, g.current)
		g.current = groupRun{}
	}
}
