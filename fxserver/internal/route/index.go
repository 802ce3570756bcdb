package route

import (
	"slices"
	"strings"
)

// Index narrows a table down to the few routes that may match a request.
// Its zero value is empty. Once filled, it is safe for concurrent use.
type Index struct {
	anyHost node
	byHost  map[string]*node
}

// node is a place in a tree of path segments.
type node struct {
	literal map[string]*node
	wild    *node
	exact   []int // routes that end here
	broad   []int // routes that may match here and below
}

// Add files a route under its number.
func (x *Index) Add(number int, host string, p *Pattern) {
	n := &x.anyHost
	if host != "" && !strings.Contains(host, "*") {
		n = child(&x.byHost, host)
	}
	for _, s := range p.segments {
		if s.names == nil {
			n = child(&n.literal, s.text)
			continue
		}
		if n.wild == nil {
			n.wild = &node{}
		}
		n = n.wild
	}
	if !p.Broad() {
		n.exact = append(n.exact, number)
		return
	}
	// An expression is filed under the whole segments that it starts with.
	for rest := p.literal[:max(0, strings.LastIndexByte(p.literal, '/'))]; rest != ""; {
		var text string
		text, rest = cutSegment(rest)
		n = child(&n.literal, text)
	}
	n.broad = append(n.broad, number)
}

func child(children *map[string]*node, key string) *node {
	if *children == nil {
		*children = map[string]*node{}
	}
	if (*children)[key] == nil {
		(*children)[key] = &node{}
	}
	return (*children)[key]
}

// Candidates returns, in buffer and in ascending order, the numbers of all routes
// whose host and pattern match, and perhaps of a few that do not.
func (x *Index) Candidates(host string, path Path, buffer []int) []int {
	found := x.anyHost.collect(path.Clean, buffer[:0])
	if found = x.byHost[host].collect(path.Clean, found); len(found) > 1 {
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
		found = n.wild.collect(rest, found)
		n = n.literal[text]
	}
	return found
}
