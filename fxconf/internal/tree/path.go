package tree

import (
	"slices"
	"strconv"
	"strings"
)

// Path is a sequence of keys. In text they are joined by dots, and `\.` is a dot inside a key.
// A key's own backslashes are doubled where a dot follows them.
type Path []string

// itemMark starts a step into an array. Such steps only describe a place: no lookup takes them.
const itemMark = "\x00"

// ParsePath splits text into keys. The empty text is the root.
func ParsePath(text string) Path {
	if text == "" {
		return nil
	}
	if !strings.Contains(text, `\.`) {
		return strings.Split(text, ".")
	}
	var path Path
	key := ""
	for {
		part, rest, more := strings.Cut(text, ".")
		if !more {
			return append(path, key+part)
		}
		escapes := backslashesAfter(part)
		key, text = key+part[:len(part)-(escapes+1)/2], rest
		if escapes%2 == 1 {
			key += "."
		} else {
			path, key = append(path, key), ""
		}
	}
}

func backslashesAfter(text string) int { return len(text) - len(strings.TrimRight(text, `\`)) }

func (p Path) String() string {
	var b strings.Builder
	for i, key := range p {
		if index, ok := strings.CutPrefix(key, itemMark); ok {
			b.WriteString("[" + index + "]")
			continue
		}
		if i > 0 {
			b.WriteByte('.')
		}
		for part, rest, dotted := strings.Cut(key, "."); dotted; part, rest, dotted = strings.Cut(key, ".") {
			b.WriteString(part + strings.Repeat(`\`, backslashesAfter(part)+1) + ".")
			key = rest
		}
		b.WriteString(key)
		if i < len(p)-1 && !strings.HasPrefix(p[i+1], itemMark) {
			b.WriteString(strings.Repeat(`\`, backslashesAfter(key)))
		}
	}
	return b.String()
}

// Key returns a new path, one key longer.
func (p Path) Key(key string) Path { return append(slices.Clip(p), key) }

// Item returns a new path that ends at an array's element.
func (p Path) Item(i int) Path { return p.Key(ItemKey(i)) }

// ItemKey is the step to an array's element.
func ItemKey(i int) string { return IndexKey(strconv.Itoa(i)) }

// IndexKey is ItemKey for an index in text.
func IndexKey(index string) string { return itemMark + index }

// HasPrefix reports whether p is prefix or lies below it.
func (p Path) HasPrefix(prefix Path) bool {
	return len(p) >= len(prefix) && slices.Equal(p[:len(prefix)], prefix)
}

// Locate is Node.At for a path that may step into arrays.
func (p Path) Locate(n *Node) *Node {
	for _, key := range p {
		index, ok := strings.CutPrefix(key, itemMark)
		if !ok {
			n = n.Get(key)
			continue
		}
		i, err := strconv.Atoi(index)
		if err != nil || !n.Is(Array) || i < 0 || i >= len(n.Items) {
			return nil
		}
		n = n.Items[i]
	}
	return n
}

// Nest wraps n in objects so that it stands at the path.
func (p Path) Nest(n *Node) *Node {
	for _, key := range slices.Backward(p) {
		outer := New(Object, n.Pos)
		outer.Set(key, n)
		n = outer
	}
	return n
}
