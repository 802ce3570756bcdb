package resolve

import (
	"cmp"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// expansion is text with its placeholders filled in.
type expansion struct {
	text []byte
	from []*tree.Node
	// looksUp is set when the text begins with a value that was looked up, and
	// holdsLookup when it has one anywhere.
	looksUp, holdsLookup bool
	// unresolved is the first placeholder that had neither a value nor a default.
	unresolved string
}

func (e *expansion) add(other expansion) {
	if len(e.text) == 0 {
		e.looksUp = other.looksUp
	}
	e.text = append(e.text, other.text...)
	e.from = append(e.from, other.from...)
	e.holdsLookup = e.holdsLookup || other.holdsLookup
	e.unresolved = cmp.Or(e.unresolved, other.unresolved)
}

// expand fills in the placeholders of text, which stands in n. What it puts in is not scanned again.
func (r *Resolver) expand(n *tree.Node, text string) expansion {
	return r.fill(n, r.parseTemplate(n, text))
}

func (r *Resolver) fill(n *tree.Node, t template) (out expansion) {
	for _, part := range t {
		if part.placeholder == nil {
			out.text = append(out.text, part.text...)
			continue
		}
		filled := r.placeholder(n, part.placeholder)
		if len(out.text)+len(filled.text) > tree.MaxWeight {
			r.halt(n, tree.TooHeavy)
		}
		if !r.chargeWork(n, len(filled.text)) {
			break
		}
		out.add(filled)
	}
	return out
}

// placeholder evaluates its word only if it needs it, so ${A:-${B:?}} asks for B only without A.
func (r *Resolver) placeholder(n *tree.Node, p *placeholder) expansion {
	name := r.fill(n, p.name)
	required := p.operator == "" || strings.HasSuffix(p.operator, "?")
	value := r.named(n, string(name.text), !required)
	if len(p.operator) == 2 && value != nil && value.AsText() == "" { // with a colon, the shell takes empty for unset
		value = nil
	}
	shown := string(name.text)
	if name.holdsLookup { // it may be made of a secret
		shown = "..."
	}
	switch alternative := strings.HasSuffix(p.operator, "+"); {
	case alternative && value == nil:
		return expansion{}
	case value != nil && !alternative:
		return expansion{text: []byte(value.AsText()), from: []*tree.Node{value}, looksUp: true, holdsLookup: true}
	case p.operator == "":
		r.warn(n, "${%s} names neither a key nor an environment variable, so it is empty", shown)
		name.text, name.unresolved = nil, "${"+shown+"}"
		return name
	case required:
		r.fail(n, "%s is unset or empty, and required: %s", shown, cmp.Or(p.word.written(), "set it"))
		return expansion{}
	}
	word := r.fill(n, p.word)
	word.from = append(word.from, name.from...)
	if len(word.text) > 0 {
		word.from = append(word.from, defaultNode(string(name.text), string(word.text), n.Pos))
	}
	word.looksUp = word.holdsLookup
	word.unresolved = cmp.Or(name.unresolved, word.unresolved)
	return word
}

// named returns the key, or else the variable, that a placeholder in n names. A value that names
// its own key, as in PORT=${PORT:3000}, means the variable, or an earlier line of its .env file.
func (r *Resolver) named(n *tree.Node, name string, hasDefault bool) *tree.Node {
	if name == "" {
		return nil
	}
	path := tree.ParsePath(name)
	own := r.standsAt(n, path)
	var value *tree.Node
	switch {
	case !own:
		value = r.lookup(n, path)
	case inShell(n) && n.Source.Earlier[n.Line] != nil:
		value = r.deep(n.Source.Earlier[n.Line]).node
	}
	if !value.Absent() {
		return value
	}
	value = r.variable(n, envScope, name, nil)
	r.use(n, envScope, name, value, hasDefault, false)
	if own && value == nil && !hasDefault && !inShell(n) {
		return r.fail(n, "the value refers to itself, a cycle, as $%s is not set; set that variable, or write ${%[1]s:default}", name)
	}
	return value
}

func (r *Resolver) standsAt(n *tree.Node, path tree.Path) bool {
	return n.Kind == tree.String && (slices.Equal(path, r.at) || r.root.At(path) == n)
}

// defines reports whether a name is that of a key or a variable, whatever its value.
func (r *Resolver) defines(n *tree.Node, name string) bool {
	key, _ := r.find(tree.ParsePath(name), false)
	return key != nil || r.variable(n, envScope, name, nil) != nil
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
