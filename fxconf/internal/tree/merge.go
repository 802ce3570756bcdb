package tree

// Merge lays upper over lower: two objects merge key by key, and in any other
// pairing upper wins. Either may be nil. Neither is changed.
func Merge(lower, upper *Node) *Node { return merge(lower, upper, false) }

// MergeAll merges nodes, the lowest first. It returns nil for none.
func MergeAll(nodes []*Node) *Node {
	switch len(nodes) {
	case 0:
		return nil
	case 1:
		return nodes[0]
	}
	// By halves, so that many small nodes do not each copy a large result.
	half := len(nodes) / 2
	return Merge(MergeAll(nodes[:half]), MergeAll(nodes[half:]))
}

// Put merges a member into an object under construction. It takes over both the
// value and what the object already holds, which spares a copy for every key.
func (n *Node) Put(m Member) {
	if n.Add(m) {
		return
	}
	m.Value = merge(n.Get(m.Key), m.Value, true)
	n.SetMember(m)
}

func merge(lower, upper *Node, inPlace bool) *Node {
	switch {
	case lower == nil || lower == upper:
		return upper
	case upper == nil:
		return lower
	case upper.Pending():
		return delay(lower, upper)
	case upper.Kind != Object || upper.Sealed:
		return upper
	case lower.Kind == Delayed && lower.Items[1].Kind == Object:
		// Keeps the chain short when many keys are set after one substitution.
		return delay(lower.Items[0], merge(lower.Items[1], upper, inPlace))
	case lower.Pending():
		return delay(lower, upper)
	case lower.Kind != Object:
		sealed := upper.Clone()
		sealed.Sealed = true
		return sealed
	}
	out := lower
	if !inPlace {
		out = lower.Clone()
		out.Pos, out.Trace = upper.Pos, upper.Trace
	}
	for _, m := range upper.Members {
		m.Value = merge(out.Get(m.Key), m.Value, inPlace)
		out.SetMember(m)
	}
	return out
}

func delay(lower, upper *Node) *Node {
	return &Node{Kind: Delayed, Pos: upper.Pos, Items: []*Node{lower, upper}}
}

// Rewrite returns n with change applied to everything that is written at the path.
func Rewrite(n *Node, path Path, change func(*Node) *Node) *Node {
	switch {
	case len(path) == 0:
		return change(n)
	case n.Kind == Delayed || n.Kind == Concat:
		out := n.Clone()
		for i, item := range out.Items {
			out.Items[i] = Rewrite(item, path, change)
		}
		return out
	}
	i := n.find(path[0])
	if i < 0 {
		return n
	}
	out := n.Clone()
	out.Members[i].Value = Rewrite(n.Members[i].Value, path[1:], change)
	return out
}

// Map rebuilds a tree bottom-up. It hands each function a copy to change; member may be nil.
func Map(n *Node, node func(*Node), member func(*Member)) *Node {
	out := n.Copy()
	out.Items, out.Members, out.index = nil, nil, nil
	if n.Kind == Object {
		out.Scan = 0
	}
	for _, item := range n.Items {
		out.Items = append(out.Items, Map(item, node, member))
	}
	for _, m := range n.Members {
		m.Value = Map(m.Value, node, member)
		if member != nil {
			member(&m)
		}
		out.Put(m)
	}
	node(out)
	return out
}

// Literal returns a copy of n that is not scanned for the given references.
func Literal(n *Node, scan Scan) *Node {
	return Map(n,
		func(n *Node) { n.Scan &^= scan },
		func(m *Member) { m.Template = m.Template && scan&ScanPlaceholders == 0 })
}

// Definitions lists what an unresolved tree writes at the path, lowest first.
func Definitions(n *Node, path Path) []*Node {
	switch {
	case n == nil:
		return nil
	case n.Kind == Delayed || n.Kind == Concat && len(path) > 0:
		var all []*Node
		for _, item := range n.Items {
			all = append(all, Definitions(item, path)...)
		}
		return all
	case len(path) == 0:
		return []*Node{n}
	}
	return Definitions(n.Get(path[0]), path[1:])
}

// Equal reports whether two resolved trees hold the same values, wherever they were written.
func Equal(a, b *Node) bool {
	switch {
	case a == b:
		return true
	case a == nil || b == nil:
		return false
	case a.Kind != b.Kind, a.Text != b.Text, a.Spelling != b.Spelling:
		return false
	case a.BadCast() != b.BadCast(), a.Unresolved() != b.Unresolved():
		return false
	case len(a.Items) != len(b.Items), len(a.Members) != len(b.Members):
		return false
	}
	for i, item := range a.Items {
		if !Equal(item, b.Items[i]) {
			return false
		}
	}
	for _, m := range a.Members {
		if !Equal(m.Value, b.Get(m.Key)) {
			return false
		}
	}
	return true
}

// BadCast reports whether n is null because what it refers to failed a cast.
func (n *Node) BadCast() bool { return n != nil && n.Trace != nil && n.Trace.Want != "" }

// Diff lists the paths at which two resolved trees differ. An array counts as one value.
func Diff(a, b *Node, at Path) []Path {
	objects := (a == nil || a.Kind == Object) && (b == nil || b.Kind == Object)
	var changed []Path
	if objects && a != nil {
		for _, m := range a.Members {
			changed = append(changed, Diff(m.Value, b.Get(m.Key), at.Key(m.Key))...)
		}
	}
	if objects && b != nil {
		for _, m := range b.Members {
			if a.Get(m.Key) == nil {
				changed = append(changed, Diff(nil, m.Value, at.Key(m.Key))...)
			}
		}
	}
	if len(changed) == 0 && !Equal(a, b) {
		return []Path{at}
	}
	return changed
}
