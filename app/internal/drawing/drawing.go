// Package drawing turns a snapshot of the services into a picture's parts.
package drawing

import (
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// Arrow points from a service to one that it waits for, by their places in the snapshot.
type Arrow struct {
	From, To int
	// Dashed is for order that comes from a hook or a phase, not from a dependency.
	Dashed bool
}

// Arrows leaves out the dashed ones that others imply.
func Arrows(services []service.Status) []Arrow {
	var all []Arrow
	place := map[string]int{}
	before := make([]big.Int, len(services)) // as sets of places
	for i, s := range services {
		place[s.Name] = i
		waits := slices.Concat(s.Needs, s.WaitsFor)
		for _, name := range waits {
			before[i].Or(&before[i], &before[place[name]])
		}
		for k, name := range waits {
			if dashed := k >= len(s.Needs); !dashed || before[i].Bit(place[name]) == 0 {
				all = append(all, Arrow{i, place[name], dashed})
			}
			before[i].SetBit(&before[i], place[name], 1)
		}
	}
	return all
}

// notation holds the formats of a drawing's lines.
type notation struct {
	head, service, hook, solid, dashed, tail string
	escape                                   *strings.Replacer
}

// Text writes the graph in the format mermaid, or else dot.
func Text(services []service.Status, format string) string {
	n := notation{
		head: "digraph services {\n  rankdir=RL;\n  node [shape=box];\n", tail: "}\n",
		service: "  n%d [label=\"%s\"];\n", hook: "  n%d [label=\"%s\", style=dashed];\n",
		solid: "  n%d -> n%d;\n", dashed: "  n%d -> n%d [style=dashed];\n",
		escape: strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`),
	}
	if format == "mermaid" {
		n = notation{
			head: "flowchart RL\n", service: "  n%d[\"%s\"]\n", hook: "  n%d([\"%s\"])\n",
			solid: "  n%d --> n%d\n", dashed: "  n%d -.-> n%d\n",
			escape: strings.NewReplacer("#", "#35;", `"`, "#quot;", "<", "#lt;", ">", "#gt;", "&", "#amp;", "`", "#96;", "\n", " "),
		}
	}
	var b strings.Builder
	for i, s := range services {
		fmt.Fprintf(&b, pick(s.Hook, n.hook, n.service), i, n.escape.Replace(s.Name))
	}
	for _, arrow := range Arrows(services) {
		fmt.Fprintf(&b, pick(arrow.Dashed, n.dashed, n.solid), arrow.From, arrow.To)
	}
	return n.head + b.String() + n.tail
}

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
