package resolve

import (
	"cmp"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// derive returns value as what the reference in n gave.
func derive(n, value *tree.Node, trace tree.Trace) *tree.Node {
	out := value.Copy()
	out.Pos = n.Pos
	out.Trace = inherit(trace)
	out.Sealed = false
	return out
}

// inherit marks a trace as unresolved if anything that went into it is.
func inherit(trace tree.Trace) *tree.Trace {
	for _, source := range trace.From {
		trace.Unresolved = cmp.Or(trace.Unresolved, source.Unresolved())
	}
	return &trace
}

// copyOf is derive for a value that is taken as it is. A failed cast stays a failed cast.
func copyOf(n, value *tree.Node, via string) *tree.Node {
	if value.BadCast() {
		return derive(n, value, *value.Trace)
	}
	return derive(n, value, tree.Trace{Via: via, From: []*tree.Node{value}, Copy: true})
}
