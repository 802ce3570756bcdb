package tree

import (
	"hash/maphash"
	"math/bits"
)

// Below this many members a scan is quicker than an index.
const indexFrom = 24

// index finds a member by its key. It is a hash table of positions, with linear probing. A map would
// hold every key again, in five times the memory, so that a large object's no longer fits the processor's cache.
type index struct {
	seed maphash.Seed
	// tags has a byte of each key's hash, or 0 for a free slot, so that most probes need no other memory.
	// Its length is a power of two, and at most half of the slots are taken.
	tags      []uint8
	positions []int32
}

func (x *index) isFull(members int) bool { return 2*members > len(x.tags) }

func (x *index) locate(key string) (slot uint64, tag uint8) {
	hash := maphash.String(x.seed, key)
	return x.next(hash), max(uint8(hash>>56), 1)
}

func (x *index) next(slot uint64) uint64 { return (slot + 1) & uint64(len(x.tags)-1) } //nolint:gosec // it is never empty

func (x *index) add(key string, position int) {
	slot, tag := x.locate(key)
	for x.tags[slot] != 0 {
		slot = x.next(slot)
	}
	x.tags[slot] = tag
	x.positions[slot] = int32(position) //nolint:gosec // the limits keep an object far smaller
}

func (n *Node) reindex() {
	n.index = nil
	if len(n.Members) < indexFrom {
		return
	}
	slots := 2 << bits.Len(uint(cap(n.Members)-1))
	n.index = &index{seed: maphash.MakeSeed(), tags: make([]uint8, slots), positions: make([]int32, slots)}
	for i, m := range n.Members {
		n.index.add(m.Key, i)
	}
}

// find returns the position of a member, or -1.
func (n *Node) find(key string) int {
	if n.index == nil {
		for i := range n.Members {
			if n.Members[i].Key == key {
				return i
			}
		}
		return -1
	}
	x := n.index
	for slot, tag := x.locate(key); x.tags[slot] != 0; slot = x.next(slot) {
		if x.tags[slot] == tag && n.Members[x.positions[slot]].Key == key {
			return int(x.positions[slot])
		}
	}
	return -1
}
