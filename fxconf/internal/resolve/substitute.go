package resolve

import (
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/hocon"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// substitute evaluates HOCON's ${path}: the path where the file was included,
// then from the root, then the process environment.
func (r *Resolver) substitute(n *tree.Node) *tree.Node {
	written := n.Target.Path[n.Target.Prefix:]
	paths := []tree.Path{n.Target.Path}
	if n.Target.Prefix > 0 {
		paths = append(paths, written)
	}
	at := r.at
	for _, path := range paths {
		var (
			found *tree.Node
			cycle *progress
		)
		r.visit(n, path, func() {
			found, cycle = r.find(path, true)
			if found != nil {
				found, cycle = r.peek(found)
			}
			if cycle != nil && !n.Target.Optional {
				r.at = at
				found = r.cycle(n, cycle)
			}
		})
		insideTarget := at.HasPrefix(path) && len(at) > len(path)
		switch {
		case found != nil && n.Target.Optional && found.Kind == tree.Object && insideTarget:
			return nil // an object cannot hold itself
		case found != nil:
			return copyOf(n, found, n.AsText())
		case cycle != nil:
			return nil
		}
	}
	if builtIn := r.vars.BuiltIn(written); builtIn != nil {
		return copyOf(n, builtIn, n.AsText())
	}
	name := strings.Join(written, ".")
	value := r.process(envScope, name)
	r.use(n, envScope, name, value, false, n.Target.Optional)
	switch {
	case value != nil:
		return copyOf(n, value, "$"+name)
	case n.Target.Optional:
		return nil
	}
	return r.fail(n, "%s is neither a key nor an environment variable; define it, or write ${?%s} to make it optional", n.AsText(), written)
}

func (r *Resolver) concat(n *tree.Node) *tree.Node {
	var parts []*tree.Node
	weight := 0
	for _, item := range n.Items {
		part := r.head(item)
		if item.Kind == tree.Array {
			// Now, while a self-reference inside it still sees the earlier value.
			part = r.deep(item).node
		}
		if part != nil {
			parts = append(parts, part)
			weight += len(part.Text) + tree.ValueWeight*len(part.Members) + pointerWeight*len(part.Items)
		}
	}
	if !r.chargeWork(n, weight) {
		return nil
	}
	if i := slices.IndexFunc(parts, (*tree.Node).BadCast); i >= 0 {
		return copyOf(n, parts[i], "")
	}
	joined, err := hocon.Join(parts, n.Pos)
	switch {
	case err != nil:
		return r.fail(n, "%v", err)
	case len(parts) > 1 && joined.Kind == tree.String:
		return derive(n, joined, tree.Trace{Via: "a concatenation", From: parts})
	}
	return joined
}

const pointerWeight = 8

// delayed merges two sides. The lower one is not evaluated if the upper hides it.
func (r *Resolver) delayed(n *tree.Node, p *progress) *tree.Node {
	upper := r.head(n.Items[1])
	if upper != nil && (upper.Kind != tree.Object || upper.Sealed) {
		return upper
	}
	p.onLower = true
	lower := n.Items[0]
	if upper == nil || lower.Kind != tree.String { // a $ref is replaced, never merged with
		lower = r.head(lower)
	}
	if lower.Is(tree.Object) && !r.chargeWork(n, tree.ValueWeight*len(lower.Members)) {
		return nil
	}
	return tree.Merge(lower, upper)
}
