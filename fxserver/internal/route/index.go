package route

import (
	"slices"
	"strings"
)

// Index narrows a table down to the few routes that may match a request.
// Its zero value is empty. Once filled, it is safe for concurrent use.
type Index struct {
	anyHost node
	byHost  children
}

// node is a place in a tree of path segments.
type node struct {
	literal children
	wild    *node
	exact   []int  // routes that end here
	broad   []int  // routes that may match here and below
	room    [1]int // for exact, which mostly has one
}

// Add files a route under its number.
func (x *Index) Add(number int, host string, p *Pattern) {
	n := &x.anyHost
	if host != "" && !strings.Contains(host, "*") {
		n = x.byHost.add(host)
	}
	for _, s := range p.segments {
		if s.names == nil {
			n = n.literal.add(s.text)
			continue
		}
		if n.wild == nil {
			n.wild = &node{}
		}
		n = n.wild
	}
	if !p.Broad() {
		if n.exact == nil {
			n.exact = n.room[:0]
		}
		n.exact = append(n.exact, number)
		return
	}
	// An expression is filed under the whole segments that it starts with.
	for rest := p.literal[:max(0, strings.LastIndexByte(p.literal, '/'))]; rest != ""; {
		var text string
		text, rest = cutSegment(rest)
		n = n.literal.add(text)
	}
	n.broad = append(n.broad, number)
}

// children keeps its first apart, since most nodes have no more and a map is slow to reach.
type children struct {
	firstKey string
	first    *node
	others   map[string]*node
}

func (c *children) get(key string) *node {
	if key == c.firstKey {
		return c.first
	}
	return c.others[key]
}

func (c *children) add(key string) *node {
	n := c.get(key)
	switch {
	case n != nil:
		return n
	case c.first == nil:
		c.firstKey, c.first = key, &node{}
		return c.first
	case c.others == nil:
		c.others = map[string]*node{}
	}
	c.others[key] = &node{}
	return c.others[key]
}

// Candidates returns, in buffer and in ascending order, the numbers of all routes
// whose host and pattern match, and perhaps of a few that do not.
func (x *Index) Candidates(host string, path Path, buffer []int) []int {
	found := x.anyHost.collect(path.Clean, buffer[:0])
	if found = x.byHost.get(host).collect(path.Clean, found); len(found) > 1 {
		slices.Sort(found)
	}
	return found
}

func (n *node) collect(rest string, found []int) []int {
	for n != nil {
		found = append(found, n.broad...)
		if rest == "" {
			return append(found, n.exact...)
		}
		var text string
		text, rest = cutSegment(rest)
		if n.wild != nil {
			found = n.wild.collect(rest, found)
		}
		n = n.literal.get(text)
	}
	return found
}
