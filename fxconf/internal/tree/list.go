package tree

import (
	"cmp"
	"slices"
	"strconv"
)

// Indexed returns the members of an object whose keys are all indexes, in the order of
// those. That is how a properties file or a key-value store writes a list. Gaps close
// up, and a null is an item that a higher layer has removed.
func (n *Node) Indexed() (members []Member, ok bool) {
	if !n.Is(Object) || len(n.Members) == 0 {
		return nil, false
	}
	for _, m := range n.Members {
		index, err := strconv.ParseUint(m.Key, 10, 31)
		if err != nil || strconv.FormatUint(index, 10) != m.Key {
			return nil, false
		}
		if !m.Value.Absent() || m.Value.BadCast() {
			members = append(members, m)
		}
	}
	slices.SortFunc(members, func(a, b Member) int {
		return cmp.Or(cmp.Compare(len(a.Key), len(b.Key)), cmp.Compare(a.Key, b.Key))
	})
	return members, true
}

// AsList returns an [Node.Indexed] object as an array, and any other node as it is.
func (n *Node) AsList() *Node {
	members, ok := n.Indexed()
	if !ok {
		return n
	}
	list := New(Array, n.Pos)
	for _, m := range members {
		list.Items = append(list.Items, m.Value)
	}
	return list
}
