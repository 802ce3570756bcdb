// Package hocon parses HOCON, leaving its substitutions for package resolve so
// that layers can be merged first.
//
// The specification is https://github.com/lightbend/config/blob/main/HOCON.md.
package hocon

import (
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Options says where a text stands.
type Options struct {
	Source *tree.Source
	// Prefix is the path at which the text's root will be placed.
	Prefix tree.Path
	// Scan says which references quoted strings may hold. Placeholders never count.
	Scan tree.Scan
	// Include reads what an include statement names. A nil object means there is none.
	Include func(Include) (*tree.Node, error)
}

// Parse parses a document: an array, or an object with or without its braces.
func Parse(text string, opts Options) (*tree.Node, error) {
	opts.Source.Untyped = true
	p := parser{scanner: scanner{rest: text, at: tree.Pos{Source: opts.Source, Line: 1}}, Options: opts}
	p.Scan &^= tree.ScanPlaceholders
	p.gap()
	var root *tree.Node
	switch {
	case p.has("["):
		root = p.array(p.Prefix)
	case p.has("{"):
		root = p.object(p.Prefix)
	default:
		root = tree.New(tree.Object, p.at)
		p.sequence("", func() { p.field(root, p.Prefix) })
	}
	p.gap()
	if p.rest != "" {
		p.fail("unexpected %s after the document's last bracket", p.next())
	}
	return root, p.err
}

type parser struct {
	scanner
	Options
	arrays int // how many the parser is inside
	nodes  tree.Arena
}

// sequence reads elements, separated by commas or line ends, up to the closing
// bracket. Without one it reads to the end of the text.
func (p *parser) sequence(closer string, element func()) {
	opened := p.at
	for p.gap(); p.rest != ""; {
		if closer != "" && p.accept(closer) {
			return
		}
		if p.has("}") || p.has("]") {
			p.fail("%s closes nothing; remove it or add its opening bracket", p.next())
			return
		}
		element()
		newLine := p.gap()
		switch {
		case p.accept(","):
			p.gap()
		case !newLine && p.rest != "" && !p.has("}") && !p.has("]"):
			p.fail("unexpected %s; put the value in double quotes, or a comma after it", p.next())
		}
	}
	if closer != "" {
		p.failAt(opened, "the bracket opened here is not closed; add %s", closer)
	}
}

func (p *parser) object(path tree.Path) *tree.Node {
	obj := p.nodes.New(tree.Object, p.at)
	p.take(1)
	p.sequence("}", func() { p.field(obj, path) })
	return obj
}

func (p *parser) array(path tree.Path) *tree.Node {
	list := p.nodes.New(tree.Array, p.at)
	p.take(1)
	p.arrays++
	p.sequence("]", func() { list.Items = append(list.Items, p.value(path)) })
	p.arrays--
	return list
}

func (p *parser) field(obj *tree.Node, path tree.Path) {
	if p.atInclude() {
		p.include(obj, path)
		return
	}
	at := p.at
	key := p.path()
	full := slices.Concat(path, key)
	p.gap()
	var value *tree.Node
	switch {
	case p.has("{"), p.accept("="), p.accept(":"):
		p.gap()
		value = p.value(full)
	case p.accept("+="):
		if p.arrays > 0 {
			p.fail("+= cannot be used inside an array, where a key has no path")
		}
		p.gap()
		earlier, added := p.nodes.New(tree.Subst, at), p.nodes.New(tree.Array, at)
		earlier.Target = &tree.Target{Path: full, Optional: true}
		added.Items = []*tree.Node{p.value(full)}
		value = &tree.Node{Kind: tree.Concat, Pos: at, Items: []*tree.Node{earlier, added}}
	default:
		p.failAt(at, "expected =, : or { after a key, found %s; quote a key or value that has special characters", p.next())
	}
	if p.err == nil {
		p.put(obj, key, value)
	}
}

// put merges a value into obj at a dotted key. It steps into the objects that are there already.
func (p *parser) put(obj *tree.Node, key tree.Path, value *tree.Node) {
	for len(key) > 1 && obj.Get(key[0]).Is(tree.Object) {
		obj, key = obj.Get(key[0]), key[1:]
	}
	for _, step := range slices.Backward(key[1:]) {
		outer := p.nodes.New(tree.Object, value.Pos)
		outer.Set(step, value)
		value = outer
	}
	obj.Put(tree.Member{Key: key[0], Value: value})
}

// value reads the parts that stand side by side on a line.
func (p *parser) value(path tree.Path) *tree.Node {
	at := p.at
	if len(path)+p.arrays > tree.MaxDepth {
		p.fail("%s", tree.TooDeep)
	}
	parts := p.parts(path)
	switch {
	case len(parts) == 0:
		p.fail("expected a value, found %s; quote text that has special characters", p.next())
	case len(parts) == 1:
		return parts[0]
	case !slices.ContainsFunc(parts, (*tree.Node).Pending):
		value, err := Join(parts, at)
		if err == nil {
			return value
		}
		p.failAt(at, "%w", err)
	}
	return &tree.Node{Kind: tree.Concat, Pos: at, Items: parts}
}

func (p *parser) parts(path tree.Path) (parts []*tree.Node) {
	for blanks := ""; ; blanks = p.blanks() {
		if p.nodes.Full() {
			p.fail("%s", tree.TooHeavy)
		}
		part := p.part(path)
		if part == nil {
			return parts
		}
		if blanks != "" {
			blank := p.nodes.Scalar(tree.String, blanks, part.Pos)
			blank.Blank = true
			parts = append(parts, blank)
		}
		parts = append(parts, part)
	}
}

func (p *parser) part(path tree.Path) *tree.Node {
	at := p.at
	switch {
	case p.has("{"):
		return p.object(path)
	case p.has("["):
		return p.array(path)
	case p.has(`"`):
		return p.nodes.Text(p.quoted(), p.Scan, at)
	case p.accept("${"):
		return p.substitution(at)
	}
	switch text := p.unquoted(); {
	case text == "":
		return nil
	case text == "null":
		return p.nodes.New(tree.Null, at)
	case text == "true" || text == "false":
		return p.nodes.Scalar(tree.Bool, text, at)
	case !strings.HasPrefix(text, ".") && format.IsDecimal(text):
		return p.nodes.Scalar(tree.Number, text, at)
	default:
		n := p.nodes.Scalar(tree.String, text, at)
		n.Semicolon = strings.Trim(text, ";") == ""
		return n
	}
}

func (p *parser) substitution(at tree.Pos) *tree.Node {
	n := p.nodes.New(tree.Subst, at)
	n.Target = &tree.Target{Optional: p.accept("?"), Prefix: len(p.Prefix)}
	p.blanks()
	n.Target.Path = slices.Concat(p.Prefix, p.path())
	if p.has(":") {
		p.fail("HOCON has no ${path:default}; set the default first, then the same key to ${?path}")
	} else if !p.accept("}") {
		p.fail("expected } to close a substitution, found %s", p.next())
	}
	return n
}
