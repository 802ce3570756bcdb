package format

import (
	"errors"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// parseTOML builds the tree from the library's syntax tree, which has the lines and the order of keys.
// TOML's rules on redefinition are checked here, since the library's decoder takes quadratic time for them.
func parseTOML(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	r := tomlReader{lines: lines{text: text, at: tree.Pos{Source: src, Line: 1}}, scan: scan, origins: map[*tree.Node]tableOrigin{}}
	if offset, excess := excessTOML(text); excess {
		return nil, r.pos(offset).Errorf("%s", tree.TooHeavy)
	}
	root := r.nodes.New(tree.Object, r.at)
	var p unstable.Parser
	p.Reset([]byte(text))
	for table, depth := root, 0; r.err == nil && p.NextExpression(); {
		switch expr := p.Expression(); expr.Kind {
		case unstable.KeyValue:
			r.assign(table, expr, depth)
		case unstable.Table, unstable.ArrayTable:
			table, depth = r.header(root, expr)
		default:
		}
	}
	if syntax, ok := errors.AsType[*unstable.ParserError](p.Error()); ok {
		r.failSyntax(syntax, cap(p.Data())-cap(syntax.Highlight)) // it is a part of the data
	} else if p.Error() != nil {
		r.fail("invalid TOML")
	}
	return root, r.err
}

// tableOrigin is how a table, or an array of tables, came to be. That decides what may add to it.
type tableOrigin uint8

const (
	asValue      tableOrigin = iota // inline, and complete
	onTheWay                        // by a longer header, so its own may still follow
	byHeader                        // [table], [[array]]
	byDottedKeys                    // table.key = 1
)

// tomlReader keeps its first error.
type tomlReader struct {
	lines
	scan    tree.Scan
	nodes   tree.Arena
	origins map[*tree.Node]tableOrigin
	err     error
}

func (r *tomlReader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = r.at.Errorf(format, args...)
	}
}

func (r *tomlReader) failSyntax(syntax *unstable.ParserError, offset int) {
	r.pos(min(offset, len(strings.TrimRight(r.text, "\n"))))
	if strings.Contains(syntax.Message, "nested more than") {
		r.fail("%s", tree.TooDeep)
	}
	r.fail("invalid TOML: %s", syntax.Message)
}

func (r *tomlReader) failTwice(key string, earlier *tree.Node) {
	r.fail("invalid TOML: %q is already defined (see %s); keep one definition", key, earlier.Pos)
}

func (r *tomlReader) checkLimits(depth int) {
	switch {
	case depth > tree.MaxDepth:
		r.fail("%s", tree.TooDeep)
	case r.nodes.Full():
		r.fail("%s", tree.TooHeavy)
	}
}

// add makes a table or an array of tables.
func (r *tomlReader) add(parent *tree.Node, key string, kind tree.Kind, origin tableOrigin) *tree.Node {
	n := r.nodes.New(kind, r.at)
	r.origins[n] = origin
	parent.SetMember(tree.Field(key, n, r.scan))
	return n
}

// descend returns the table that holds a dotted key's last part, that part, and its depth.
// The tables that it makes on the way get the given origin.
func (r *tomlReader) descend(table *tree.Node, keys unstable.Iterator, depth int, origin tableOrigin) (*tree.Node, string, int) {
	for keys.Next() {
		key := string(keys.Node().Data)
		r.pos(int(keys.Node().Raw.Offset))
		depth++
		r.checkLimits(depth)
		if keys.IsLast() || r.err != nil {
			return table, key, depth
		}
		switch child := table.Get(key); {
		case child == nil:
			table = r.add(table, key, tree.Object, origin)
		case r.origins[child] == asValue, origin == byDottedKeys && r.origins[child] == byHeader:
			r.failTwice(key, child)
		case child.Kind == tree.Array:
			table = child.Items[len(child.Items)-1]
		default:
			table = child
		}
	}
	return table, "", depth
}

// header returns the table that a header opens, and its depth.
func (r *tomlReader) header(root *tree.Node, expr *unstable.Node) (*tree.Node, int) {
	parent, key, depth := r.descend(root, expr.Key(), 0, onTheWay)
	kind := tree.Object
	if expr.Kind == unstable.ArrayTable {
		kind = tree.Array
	}
	n := parent.Get(key)
	switch {
	case n == nil:
		n = r.add(parent, key, kind, byHeader)
	case n.Kind == kind && r.origins[n] == onTheWay:
		r.origins[n] = byHeader
	case n.Kind != kind || kind == tree.Object || r.origins[n] != byHeader:
		r.failTwice(key, n)
		return root, 0
	}
	if kind == tree.Object {
		return n, depth
	}
	item := r.nodes.New(tree.Object, r.at)
	n.Items = append(n.Items, item)
	return item, depth
}

func (r *tomlReader) assign(table *tree.Node, pair *unstable.Node, depth int) {
	parent, key, depth := r.descend(table, pair.Key(), depth, byDottedKeys)
	value := r.value(pair.Value(), depth)
	if !parent.Add(tree.Field(key, value, r.scan)) {
		r.at = value.Pos
		r.failTwice(key, parent.Get(key))
	}
}

func (r *tomlReader) value(v *unstable.Node, depth int) *tree.Node {
	at, text := r.pos(int(v.Raw.Offset)), string(v.Data)
	r.checkLimits(depth)
	switch v.Kind {
	case unstable.Array:
		list := r.nodes.New(tree.Array, at)
		for items := v.Children(); r.err == nil && items.Next(); {
			list.Items = append(list.Items, r.value(items.Node(), depth+1))
		}
		return list
	case unstable.InlineTable:
		table := r.nodes.New(tree.Object, at)
		for pairs := v.Children(); r.err == nil && pairs.Next(); {
			r.assign(table, pairs.Node(), depth)
		}
		return table
	case unstable.Bool:
		return r.nodes.Scalar(tree.Bool, text, at)
	case unstable.Integer:
		i, err := strconv.ParseInt(text, 0, 64)
		if err != nil {
			r.fail("invalid TOML: an integer does not fit in 64 bits; put it in quotes")
		}
		return r.nodes.Scalar(tree.Number, strconv.FormatInt(i, 10), at)
	case unstable.Float:
		if plain := strings.ReplaceAll(text, "_", ""); IsDecimal(plain) {
			return r.nodes.Scalar(tree.Number, plain, at)
		}
	default:
	}
	// Dates, inf and nan are text here. Only the decoder knows whether they are valid.
	if v.Kind != unstable.String && toml.Unmarshal([]byte("v="+text), new(map[string]any)) != nil {
		r.fail("invalid TOML: not a valid date, time or number; put text in quotes")
	}
	return r.nodes.Text(text, r.scan, at)
}

// excessTOML finds where a text has more commas and dots between its values and keys than there may be values.
// The library builds all of an array before it returns.
func excessTOML(text string) (offset int, excess bool) {
	separators, dots := 0, 0
	for i := 0; i < len(text) && len(text) > tree.MaxValues; i++ {
		switch text[i] {
		case '#':
			comment, _, _ := strings.Cut(text[i:], "\n")
			i += len(comment) - 1
		case '"', '\'':
			i = endOfTOMLString(text, i)
		case '.':
			dots++
		case ',':
			separators++
		case '\n':
			dots = 0
		}
		if separators > tree.MaxValues || dots > tree.MaxValues {
			return min(i, len(text)), true
		}
	}
	return 0, false
}

// endOfTOMLString returns the index of the last quote of the string that starts at start.
func endOfTOMLString(text string, start int) int {
	quote := text[start : start+1]
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(text[start:], triple) {
		quote = triple
	}
	for i := start + len(quote); i < len(text); i++ {
		switch {
		case text[i] == '\\' && quote[0] == '"':
			i++
		case strings.HasPrefix(text[i:], quote) && (len(quote) == 1 || !strings.HasPrefix(text[i+1:], quote)):
			return i + len(quote) - 1
		}
	}
	return len(text)
}
