package route

import (
	"slices"
	"strings"
)

// Index narrows a table down to the few routes that may match a request.
// Its zero value is empty. Once filled, it is safe for concurrent use.
//
// It is a tree of segments. With 0 /users/:id, 1 /users/me and 2 /*, a request for /users/me
// collects 2 at the root, goes down "users", and then down both the parameter and "me", for 0 and 1.
type Index struct {
	anyHost node
	byHost  map[string]*node
}

type node struct {
	literal children
	wild    *node
	exact   []int // routes that end here
	broad   []int // routes that may match here and below
}

// Add files a route under its number.
func (x *Index) Add(number int, host string, p *Pattern) {
	n := x.root(host)
	for _, s := range p.segments[:min(len(p.segments), maxDepth)] {
		if s.names == nil {
			n = n.literal.add(s.text)
			continue
		}
		if n.wild == nil {
			n.wild = &node{}
		}
		n = n.wild
	}
	if !p.Broad() && len(p.segments) < maxDepth {
		n.exact = append(n.exact, number)
		return
	}
	// An expression is filed under the whole segments that it starts with.
	rest := p.literal[:max(0, strings.LastIndexByte(p.literal, '/'))]
	for depth := len(p.segments); rest != "" && depth < maxDepth; depth++ {
		var text string
		text, rest = cutSegment(rest)
		n = n.literal.add(text)
	}
	n.broad = append(n.broad, number)
}

func (x *Index) root(host string) *node {
	if host == "" || strings.Contains(host, "*") {
		return &x.anyHost
	}
	if x.byHost == nil {
		x.byHost = map[string]*node{}
	}
	if x.byHost[host] == nil {
		x.byHost[host] = &node{}
	}
	return x.byHost[host]
}

// Candidates returns, in buffer and in ascending order, the numbers of all routes
// whose host and pattern match, and perhaps of a few that do not.
func (x *Index) Candidates(host string, path *Split, buffer []int) []int {
	found := x.anyHost.collect(path, 0, buffer[:0])
	if x.byHost != nil {
		found = x.byHost[host].collect(path, 0, found)
	}
	if len(found) > 1 {
		slices.Sort(found)
	}
	return found
}

func (n *node) collect(path *Split, depth int, found []int) []int {
	for ; n != nil; depth++ {
		found = appendFew(found, n.broad)
		if depth == path.count {
			return appendFew(found, n.exact)
		}
		literal := n.literal.get(path.segment(depth), path.spans[depth].hash)
		if literal == nil {
			n = n.wild
			continue
		}
		if n.wild != nil {
			found = n.wild.collect(path, depth+1, found)
		}
		n = literal
	}
	return found
}

// appendFew spares the call that append makes to copy a slice.
func appendFew(to, few []int) []int {
	for _, number := range few { //nolint:staticcheck // as above
		to = append(to, number)
	}
	return to
}

// children is a hash table with open addressing, which uses the hashes that a [Split] already has.
// With a map, hashing again took as long as all the rest of a lookup.
type children struct {
	slots []child // a power of two, at most half full
	count int
}

type child struct {
	hash uint32
	text string
	node *node
}

func (c *children) get(text string, hash uint32) *node {
	if c.count == 0 {
		return nil
	}
	return c.slot(text, hash).node
}

// slot returns the child's, or else the empty one where it belongs.
func (c *children) slot(text string, hash uint32) *child {
	for i := int(hash >> 16); ; i++ {
		if s := &c.slots[i&(len(c.slots)-1)]; s.node == nil || s.hash == hash && s.text == text {
			return s
		}
	}
}

func (c *children) add(text string) *node {
	hash := hashOf(text)
	if n := c.get(text, hash); n != nil {
		return n
	}
	c.count++
	if old := c.slots; 2*c.count > len(old) {
		c.slots = make([]child, max(2, 2*len(old)))
		for _, s := range old {
			if s.node != nil {
				*c.slot(s.text, s.hash) = s
			}
		}
	}
	n := &node{}
	*c.slot(text, hash) = child{hash, text, n}
	return n
}
