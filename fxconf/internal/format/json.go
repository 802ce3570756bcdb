package format

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// ParseJSON parses JSON that may have comments and trailing commas. Lines count from start.
func ParseJSON(text string, start tree.Pos, scan tree.Scan) (*tree.Node, error) {
	p := jsonReader{lines: lines{text: text, at: start}, scan: scan}
	empty, tooDeepAt := skimJSON(text)
	switch {
	case tooDeepAt >= 0:
		return nil, p.pos(tooDeepAt).Errorf("%s", tree.TooDeep)
	case empty:
		return tree.New(tree.Object, start), nil
	}
	// A line comment needs its newline, even at the end of the file.
	doc, err := hujson.Parse(append(append(make([]byte, 0, len(text)+1), text...), '\n'))
	if err != nil {
		return nil, jsonError(err, text, start)
	}
	return p.node(&doc), nil
}

// skimJSON looks for nesting that would overflow the parser's stack.
func skimJSON(text string) (empty bool, tooDeepAt int) {
	empty = true
	skipTo := func(i int, end string) int {
		if n := strings.Index(text[i:], end); n >= 0 {
			return i + n + len(end) - 1
		}
		empty = empty && end == "\n"
		return len(text)
	}
	for i, depth := 0, 0; i < len(text); i++ {
		switch text[i] {
		case ' ', '\t', '\r', '\n':
			continue
		case '/':
			if strings.HasPrefix(text[i:], "//") {
				i = skipTo(i, "\n")
				continue
			} else if strings.HasPrefix(text[i:], "/*") {
				i = skipTo(i+2, "*/")
				continue
			}
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			if depth++; depth > tree.MaxDepth {
				return false, i
			}
		case '}', ']':
			depth--
		}
		empty = false
	}
	return empty, -1
}

func jsonError(err error, text string, at tree.Pos) error {
	var line, column int
	_, _ = fmt.Sscanf(err.Error(), "hujson: line %d, column %d", &line, &column)
	at.Line += min(max(line-1, 0), strings.Count(strings.TrimSpace(text), "\n"))
	cause := errors.Unwrap(err).Error()
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return at.Errorf("invalid JSON: the text ends too early; close every string, comment, bracket and brace")
	case strings.HasPrefix(cause, `invalid literal: "`):
		cause = `a string is not closed on its line, or holds a tab or a bad escape (write \\ for a backslash)`
	case strings.HasPrefix(cause, "invalid literal"):
		cause = "not a number, true, false or null; put text in double quotes"
	}
	return at.Errorf("invalid JSON at column %d: %s", column, cause)
}

type jsonReader struct {
	lines
	scan tree.Scan
	free []tree.Node
}

// alloc hands out nodes from blocks, which is much of the cost of a large file.
func (p *jsonReader) alloc(kind tree.Kind, at tree.Pos) *tree.Node {
	if len(p.free) == 0 {
		p.free = make([]tree.Node, min(len(p.text)/16+1, 256))
	}
	n := &p.free[0]
	p.free = p.free[1:]
	n.Kind, n.Pos = kind, at
	return n
}

func (p *jsonReader) node(v *hujson.Value) *tree.Node {
	n := p.alloc(tree.Null, p.pos(v.StartOffset))
	switch value := v.Value.(type) {
	case *hujson.Object:
		n.Kind, n.Members = tree.Object, make([]tree.Member, 0, len(value.Members))
		for i := range value.Members {
			m := &value.Members[i]
			n.Put(tree.Field(p.unquote(&m.Name), p.node(&m.Value), p.scan))
		}
	case *hujson.Array:
		n.Kind, n.Items = tree.Array, make([]*tree.Node, len(value.Elements))
		for i := range value.Elements {
			n.Items[i] = p.node(&value.Elements[i])
		}
	case hujson.Literal:
		switch value.Kind() {
		case '"':
			*n = *tree.Text(p.unquote(v), p.scan, n.Pos)
		case 't', 'f':
			n.Kind, n.Text = tree.Bool, p.text[v.StartOffset:v.EndOffset]
		case '0':
			n.Kind, n.Text = tree.Number, p.text[v.StartOffset:v.EndOffset]
		}
	}
	return n
}

func (p *jsonReader) unquote(v *hujson.Value) string {
	inner := p.text[v.StartOffset+1 : v.EndOffset-1]
	if !strings.Contains(inner, `\`) {
		return inner
	}
	return hujson.Literal(p.text[v.StartOffset:v.EndOffset]).String()
}
