package resolve

import (
	"cmp"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// expansion is text with its placeholders filled in.
type expansion struct {
	text []byte
	from []*tree.Node
	// colon is the place of the first colon that was written, not looked up, or -1.
	colon int
	// looksUp is set when the text begins with a value that was looked up, and
	// holdsLookup when it has one anywhere.
	looksUp, holdsLookup bool
	// unresolved is the first placeholder that had neither a value nor a default.
	unresolved string
}

func (e *expansion) write(s string) {
	if i := strings.IndexByte(s, ':'); i >= 0 && e.colon < 0 {
		e.colon = len(e.text) + i
	}
	e.text = append(e.text, s...)
}

func (e *expansion) add(other expansion) {
	if len(e.text) == 0 {
		e.looksUp = other.looksUp
	}
	e.text = append(e.text, other.text...)
	e.from, e.holdsLookup = append(e.from, other.from...), e.holdsLookup || other.holdsLookup
	e.unresolved = cmp.Or(e.unresolved, other.unresolved)
}

// expand fills in the ${path} and ${path:default} of text, innermost first.
// What it puts in is not scanned again.
func (r *Resolver) expand(n *tree.Node, text string) expansion {
	open := []expansion{{colon: -1}}
	for text != "" && !r.halted {
		top := &open[len(open)-1]
		switch {
		case strings.HasPrefix(text, "${") && !strings.HasPrefix(text, "${}"):
			if open, text = append(open, expansion{colon: -1}), text[2:]; len(open) > tree.MaxDepth {
				r.halt(n, tree.TooDeep)
			}
		case text[0] == '}' && len(open) > 1:
			filled := r.placeholder(n, *top)
			open, text = open[:len(open)-1], text[1:]
			if outer := &open[len(open)-1]; r.spend(n, len(filled.text)) && r.within(n, len(outer.text)+len(filled.text)) {
				outer.add(filled)
			}
		default:
			end := strings.IndexAny(text[1:], "$}") + 1
			if end == 0 {
				end = len(text)
			}
			top.write(text[:end])
			text = text[end:]
		}
	}
	out := open[0]
	for _, unclosed := range open[1:] {
		out.write("${")
		out.add(unclosed)
	}
	return out
}

func (r *Resolver) within(n *tree.Node, size int) bool {
	if size > tree.MaxWeight {
		r.halt(n, tree.TooHeavy)
	}
	return !r.halted
}

func (r *Resolver) placeholder(n *tree.Node, inside expansion) expansion {
	name, fallback := inside.text, []byte(nil)
	if inside.colon >= 0 {
		name, fallback = inside.text[:inside.colon], inside.text[inside.colon+1:]
	}
	var value *tree.Node
	if len(name) > 0 {
		if value = r.lookup(n, tree.ParsePath(string(name))); value.Absent() {
			value = r.variable(n, envScope, string(name), nil)
			r.use(n, envScope, string(name), value, inside.colon >= 0, false)
		}
	}
	if value != nil {
		return expansion{text: []byte(value.AsText()), from: []*tree.Node{value}, looksUp: true, holdsLookup: true}
	}
	unresolved := inside.unresolved
	if inside.colon < 0 {
		shown := "${" + string(name) + "}"
		if inside.holdsLookup { // the name may be made of a secret
			shown = "a placeholder"
		}
		r.warn(n, "%s names neither a key nor an environment variable, so it is empty", shown)
		unresolved = shown
	}
	if len(fallback) > 1 && fallback[0] == '-' && (fallback[1] < '0' || fallback[1] > '9') {
		r.warn(n, "the default of a placeholder begins with a dash, which is kept; write ${name:default}, not the shell's ${name:-default}")
	}
	from := inside.from
	if len(fallback) > 0 {
		from = append(from, standIn(string(name), string(fallback), n.Pos))
	}
	return expansion{text: fallback, from: from, looksUp: inside.holdsLookup, holdsLookup: inside.holdsLookup, unresolved: unresolved}
}

// expandKeys renames the members whose keys hold placeholders.
func (r *Resolver) expandKeys(n *tree.Node) *tree.Node {
	out := tree.New(tree.Object, n.Pos)
	out.Sealed = n.Sealed
	for _, m := range n.Members {
		key := m.Key
		if m.Template {
			key = string(r.expand(m.Value, key).text)
		}
		out.Set(key, tree.Merge(out.Get(key), m.Value))
	}
	return out
}
