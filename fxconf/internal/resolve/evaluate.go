package resolve

import (
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// progress is the state of one step, head or deep, for one node.
type progress struct {
	done  bool
	value result
	trail int // the length of the trail when work began
	// onLower is set once a Delayed node has evaluated its upper side, and has gone on to its lower side.
	onLower bool
}

// result is a resolved value. A nil node is undefined: its key or slot is dropped.
type result struct {
	node          *tree.Node
	weight, depth int
}

// isPlainScalar reports whether n is a scalar with nothing left to resolve.
func isPlainScalar(n *tree.Node) bool { return n.Kind <= tree.String && n.Scan == 0 }

// head evaluates n as far as its kind. The result is nil if n is undefined.
func (r *Resolver) head(n *tree.Node) *tree.Node {
	if n.Scan == 0 && !n.Pending() {
		return n
	}
	if p := r.heads[n]; p != nil {
		if !p.done {
			return r.cycle(n, p)
		}
		return p.value.node
	}
	if !r.enter(n) {
		return nil
	}
	defer r.leave()
	p := &progress{trail: len(r.trail)}
	r.heads[n] = p
	switch n.Kind {
	case tree.Subst:
		p.value.node = r.substitute(n)
	case tree.Concat:
		p.value.node = r.concat(n)
	case tree.Delayed:
		p.value.node = r.delayed(n, p)
	case tree.Object:
		p.value.node = r.expandKeys(n)
	default:
		p.value.node = r.text(n)
	}
	p.done = true
	return p.value.node
}

// deep resolves n and everything in it. What needs no change is shared, not copied.
func (r *Resolver) deep(n *tree.Node) result {
	if isPlainScalar(n) {
		return result{node: n, weight: tree.ValueWeight + len(n.Text)}
	}
	if p := r.deeps[n]; p != nil {
		if !p.done {
			return result{node: r.cycle(n, p)}
		}
		return p.value
	}
	if !r.enter(n) {
		return result{}
	}
	defer r.leave()
	p := &progress{trail: len(r.trail)}
	r.deeps[n] = p
	h := r.head(n)
	switch {
	case h == nil:
	case h.Kind != tree.Array && h.Kind != tree.Object:
		p.value = result{node: h, weight: tree.ValueWeight + len(h.Text)}
	case n.Kind == tree.Subst:
		r.trail = append(r.trail, n.Target.Path.String())
		p.value = r.contents(h, false)
		r.trail = r.trail[:len(r.trail)-1]
	default:
		p.value = r.contents(h, n == r.root)
	}
	switch {
	case p.value.weight > tree.MaxWeight:
		r.halt(n, tree.TooHeavy)
	case p.value.depth > tree.MaxDepth:
		r.halt(n, tree.TooDeep)
	}
	p.done = true
	return p.value
}

// contents resolves what an array or an object holds.
func (r *Resolver) contents(n *tree.Node, isRoot bool) result {
	out := result{node: n, weight: tree.ValueWeight}
	dropped := false
	// resolveChild copies n when the first child changes.
	resolveChild := func(key string, child *tree.Node) (*tree.Node, bool) {
		r.at = append(r.at, key)
		got := r.deep(child)
		r.at = r.at[:len(r.at)-1]
		out.weight += got.weight + len(key)
		out.depth = max(out.depth, got.depth+1)
		dropped = dropped || got.node == nil
		if got.node != child && out.node == n {
			out.node = n.Copy()
			out.node.Items, out.node.Members = slices.Clone(n.Items), slices.Clone(n.Members)
		}
		return got.node, got.node != child
	}
	for i, item := range n.Items {
		key := ""
		if !isPlainScalar(item) {
			key = tree.ItemKey(i)
		}
		value, changed := resolveChild(key, item)
		if changed {
			out.node.Items[i] = value
		}
	}
	for i, m := range n.Members {
		value, changed := resolveChild(m.Key, m.Value)
		if changed {
			out.node.Members[i].Value = value
		}
	}
	if dropped {
		out.node.Items = slices.DeleteFunc(out.node.Items, func(n *tree.Node) bool { return n == nil })
		out.node.Members = slices.DeleteFunc(out.node.Members, func(m tree.Member) bool { return m.Value == nil })
		out.node = out.node.Clone() // renews the index
	}
	if !isRoot {
		out.node = r.nullify(out.node)
	}
	return out
}

// nullify drops an object that asks for it and holds only nulls.
func (r *Resolver) nullify(n *tree.Node) *tree.Node {
	flag := n.Get("_nullify")
	if flag == nil {
		return n
	}
	if flag.Kind != tree.Bool && flag.Kind != tree.Null {
		return r.fail(flag, "_nullify must be true or false, not %s", flag.Kind)
	}
	n = n.Without("_nullify")
	if flag.Text != "true" || slices.ContainsFunc(n.Members, func(m tree.Member) bool { return !m.Value.Absent() }) {
		return n
	}
	for _, m := range n.Members {
		r.noteNullified(m.Value.Unresolved())
	}
	return nil
}

func (r *Resolver) noteNullified(reference string) {
	if reference != "" {
		r.Nullified[r.at.String()] = reference
	}
}
