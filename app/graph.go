package app

import (
	"context"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/boot"
)

// arrow points from a service to one that it waits for, by their places in the snapshot.
type arrow struct {
	from, to int
	// dashed is for order that comes from a hook or a phase, not from a dependency.
	dashed bool
}

// arrows leaves out the dashed ones that others imply.
func arrows(services []service.Status) []arrow {
	var all []arrow
	place := map[string]int{}
	before := make([]big.Int, len(services)) // as sets of places
	for i, s := range services {
		place[s.Name] = i
		waits := slices.Concat(s.Needs, s.After)
		for _, name := range waits {
			before[i].Or(&before[i], &before[place[name]])
		}
		for k, name := range waits {
			if dashed := k >= len(s.Needs); !dashed || before[i].Bit(place[name]) == 0 {
				all = append(all, arrow{i, place[name], dashed})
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

func (p *program) graph(_ context.Context, a *boot.App) (int, error) {
	if err := a.Build(p.compose(a.Conf)); err != nil {
		return exitFailure, err
	}
	n := notation{
		head: "digraph services {\n  rankdir=RL;\n  node [shape=box];\n", tail: "}\n",
		service: "  n%d [label=\"%s\"];\n", hook: "  n%d [label=\"%s\", style=dashed];\n",
		solid: "  n%d -> n%d;\n", dashed: "  n%d -> n%d [style=dashed];\n",
		escape: strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`),
	}
	if p.format == "mermaid" {
		n = notation{
			head: "flowchart RL\n", service: "  n%d[\"%s\"]\n", hook: "  n%d([\"%s\"])\n",
			solid: "  n%d --> n%d\n", dashed: "  n%d -.-> n%d\n",
			escape: strings.NewReplacer("#", "#35;", `"`, "#quot;", "<", "#lt;", ">", "#gt;", "&", "#amp;", "`", "#96;", "\n", " "),
		}
	}
	var b strings.Builder
	services := a.Supervisor.Snapshot()
	for i, s := range services {
		fmt.Fprintf(&b, pick(s.Hook, n.hook, n.service), i, n.escape.Replace(s.Name))
	}
	for _, arrow := range arrows(services) {
		fmt.Fprintf(&b, pick(arrow.dashed, n.dashed, n.solid), arrow.from, arrow.to)
	}
	return p.print(n.head + b.String() + n.tail)
}

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
