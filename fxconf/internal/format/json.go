package format

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// ParseJSON parses JSON that may have comments and trailing commas. Lines count from start.
//
// It reads straight into the tree: a library's syntax tree in between triples the
// time of a load, and its errors quote the text, which may be secret.
func ParseJSON(text string, start tree.Pos, scan tree.Scan) (*tree.Node, error) {
	p := jsonReader{lines: lines{text: text, at: start}, scan: scan}
	p.peek()
	if p.i == len(text) && p.err == nil {
		return tree.New(tree.Object, start), nil
	}
	root := p.value(0)
	p.peek()
	if p.i < len(text) {
		p.fail("more text follows the document; check its brackets and braces")
	}
	if p.err != nil {
		return nil, p.err
	}
	return root, nil
}

// jsonReader keeps its first error and skips to the end, so that every loop ends.
type jsonReader struct {
	lines
	i    int
	scan tree.Scan
	err  error

	nodes   tree.Arena
	members []tree.Member // of the objects that are open
}

func (p *jsonReader) fail(cause string) {
	switch {
	case p.err != nil:
	case p.i >= len(p.text):
		p.err = p.pos(len(strings.TrimRight(p.text, " \t\r\n"))).Errorf("invalid JSON: the text ends too early; close every string, comment, bracket and brace")
	default:
		p.err = p.pos(p.i).Errorf("invalid JSON at column %d: %s", p.i-strings.LastIndexByte(p.text[:p.i], '\n'), cause)
	}
	p.i = len(p.text)
}

// peek skips blanks and comments, and returns the next byte, or 0 at the end.
func (p *jsonReader) peek() byte {
	for ; p.i < len(p.text); p.i++ {
		switch c := p.text[p.i]; {
		case c == ' ' || c == '\n' || c == '\t' || c == '\r':
		case c != '/':
			return c
		case strings.HasPrefix(p.text[p.i:], "//"):
			comment, _, _ := strings.Cut(p.text[p.i:], "\n")
			p.i += len(comment) - 1
		case strings.HasPrefix(p.text[p.i:], "/*"):
			comment, _, closed := strings.Cut(p.text[p.i+2:], "*/")
			if !closed {
				p.fail("a comment is not closed")
				return 0
			}
			p.i += len(comment) + 3
		default:
			return c
		}
	}
	return 0
}

func (p *jsonReader) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.i++
	return true
}

func (p *jsonReader) value(depth int) *tree.Node {
	first := p.peek()
	n := p.nodes.New(tree.Null, p.pos(p.i))
	switch {
	case p.nodes.Full():
		p.err, p.i = n.Errorf("%s", tree.TooHeavy), len(p.text)
	case first == '"':
		*n = *tree.Text(p.quoted(), p.scan, n.Pos)
	case first != '{' && first != '[':
		n.Kind, n.Text = p.bare()
	case depth == tree.MaxDepth:
		p.err, p.i = n.Errorf("%s", tree.TooDeep), len(p.text)
	case first == '[':
		n.Kind = tree.Array
		p.list(']', func() { n.Items = append(n.Items, p.value(depth+1)) })
	default:
		p.object(n, depth)
	}
	return n
}

func (p *jsonReader) list(end byte, element func()) {
	for p.i++; p.err == nil && !p.take(end); {
		element()
		if !p.take(',') && p.peek() != end {
			p.fail("a comma or " + string(end) + " is missing before this")
		}
	}
}

func (p *jsonReader) object(n *tree.Node, depth int) {
	outer := len(p.members)
	p.list('}', func() {
		if p.peek() != '"' {
			p.fail("a key in double quotes is missing here")
			return
		}
		key := p.quoted()
		if !p.take(':') {
			p.fail("a colon is missing after the key")
		}
		value := p.value(depth + 1)
		if len(p.members) == cap(p.members) {
			p.members = slices.Grow(p.members, len(p.members)) // append grows a long slice by only a quarter
		}
		p.members = append(p.members, tree.Field(key, value, p.scan))
	})
	n.Kind, n.Members = tree.Object, slices.Grow(n.Members, len(p.members)-outer)
	for _, m := range p.members[outer:] {
		n.Put(m)
	}
	p.members = p.members[:outer]
}

func (p *jsonReader) quoted() string {
	end, plain := p.i+1, true
	for ; end < len(p.text) && p.text[end] != '"' && p.text[end] >= ' '; end++ {
		if p.text[end] == '\\' {
			end, plain = end+1, false
		}
	}
	if end < len(p.text) && p.text[end] == '"' {
		text, ok := p.text[p.i+1:end], true
		if !plain {
			text, ok = unescapeJSON(p.text[p.i : end+1])
		}
		if ok {
			p.i = end + 1
			return text
		}
	}
	p.fail(`a string is not closed on its line, or holds a tab or a bad escape (write \\ for a backslash)`)
	return ""
}

func unescapeJSON(quoted string) (text string, ok bool) {
	ok = json.Unmarshal([]byte(quoted), &text) == nil
	return text, ok
}

func (p *jsonReader) bare() (tree.Kind, string) {
	word := p.text[p.i:]
	if end := strings.IndexAny(word, ",\n}] \t\r/"); end >= 0 {
		word = word[:end]
	}
	kind := tree.Number
	switch {
	case word == "null":
		p.i += len(word)
		return tree.Null, ""
	case word == "true" || word == "false":
		kind = tree.Bool
	case word == "" || word[0] > '9' || !json.Valid([]byte(word)):
		p.fail("not a number, true, false or null; put text in double quotes")
		return tree.Null, ""
	}
	p.i += len(word)
	return kind, word
}
