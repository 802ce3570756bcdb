package hocon

import (
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Place says where an include statement looks.
type Place int

// The places.
const (
	Nearby    Place = iota // include "name"
	File                   // include file("name")
	Resources              // include classpath("name")
)

// Include is an include statement.
type Include struct {
	Name  string
	Place Place
	// Prefix is the path of the object that holds the statement.
	Prefix tree.Path
}

func (p *parser) atInclude() bool {
	ahead := p.scanner
	word := ahead.unquoted()
	return word == "include" || strings.HasPrefix(word, "include(")
}

func (p *parser) include(obj *tree.Node, path tree.Path) {
	at, parens := p.at, 0
	call := func(name string) bool {
		p.gap()
		if !p.accept(name + "(") {
			return false
		}
		parens++
		return true
	}
	p.accept("include")
	call("") // Upstart's manual writes include(classpath("x"))
	required := call("required")
	inc := Include{Prefix: path}
	switch {
	case call("file"):
		inc.Place = File
	case call("classpath"):
		inc.Place = Resources
	case call("url"):
		p.fail("include url() is not supported; add an http store to the meta configuration")
	}
	p.gap()
	if !p.has(`"`) {
		p.fail(`expected a quoted name after include, found %s; quote "include" to use it as a key`, p.next())
		return
	}
	inc.Name = p.quoted()
	for ; parens > 0; parens-- {
		p.gap()
		if !p.accept(")") {
			p.fail("expected ) in an include, found %s", p.next())
		}
	}
	if p.err != nil {
		return
	}
	included, err := p.Include(inc)
	switch {
	case err != nil:
		p.failAt(at, "include %q: %w", inc.Name, err)
	case included == nil && required:
		p.failAt(at, "the required include %q was not found", inc.Name)
	case included != nil:
		for _, m := range included.Members {
			// Not Put: aliases in an included YAML file share their nodes.
			m.Value = tree.Merge(obj.Get(m.Key), tree.Map(m.Value, func(*tree.Node) {}, nil))
			obj.SetMember(m)
		}
	}
}
