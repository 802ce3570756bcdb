package resolve

import (
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// find returns the unevaluated node at a path. Only HOCON and the API look
// through references; to a $ref or a placeholder they are plain strings.
func (r *Resolver) find(path tree.Path, throughReferences bool) (n *tree.Node, cycle *progress) {
	n = r.root
	for _, key := range path {
		if n.Kind == tree.String && !throughReferences {
			return nil, nil
		}
		n, cycle = r.peek(n)
		if cycle != nil {
			return nil, cycle
		}
		n = n.Get(key)
		if n == nil {
			return nil, nil
		}
	}
	return n, nil
}

// peek is head for a lookup. Where a lookup comes back to the key that is being
// defined, it sees the key's earlier value: HOCON's self-reference.
func (r *Resolver) peek(n *tree.Node) (_ *tree.Node, cycle *progress) {
	p := r.heads[n]
	switch {
	case p == nil || p.done:
		return r.head(n), nil
	case n.Kind == tree.Object: // its keys are being expanded
		return n, nil
	case n.Kind != tree.Delayed:
		return nil, p
	}
	var upper *tree.Node
	if !p.onLower && n.Items[1].Kind == tree.Delayed {
		upper, _ = r.peek(n.Items[1])
		if upper != nil && upper.Kind != tree.Object {
			return upper, nil
		}
	}
	lower, cycle := r.peek(n.Items[0])
	if upper == nil {
		return lower, cycle
	}
	return tree.Merge(lower, upper), nil
}

// visit runs look with path on the trail, and as the place that messages name.
func (r *Resolver) visit(from *tree.Node, path tree.Path, look func()) {
	at := r.at
	r.Targets = append(r.Targets, path)
	r.at = slices.Clip(path)
	r.trail = append(r.trail, path.String())
	r.chain++
	if r.chain > maxChain {
		r.halt(from, tooLong)
	}
	look()
	r.chain--
	r.at = at
	r.trail = r.trail[:len(r.trail)-1]
}

// lookup returns the resolved value that a $ref or a placeholder in from points at.
func (r *Resolver) lookup(from *tree.Node, path tree.Path) (found *tree.Node) {
	at := r.at
	r.visit(from, path, func() {
		n, cycle := r.find(path, false)
		if p := r.deeps[n]; p != nil && !p.done {
			cycle = p
		} else if p := r.heads[n]; p != nil && !p.done {
			cycle = p
		}
		switch {
		case cycle != nil:
			r.at = at
			found = r.cycle(from, cycle)
		case n != nil:
			found = r.deep(n).node
		default:
			found = r.vars.BuiltIn(path)
		}
	})
	return found
}
