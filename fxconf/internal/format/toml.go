package format

import (
	"errors"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// parseTOML reads the text twice: the syntax tree has the lines and the order of
// keys, but only the decoder checks TOML's rules on redefinition.
func parseTOML(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	r := tomlReader{lines: lines{text: text, at: tree.Pos{Source: src, Line: 1}}, scan: scan}
	root := tree.New(tree.Object, r.at)
	data := []byte(text)
	var p unstable.Parser
	p.Reset(data)
	for table, depth := root, 0; !r.tooDeep && p.NextExpression(); {
		switch expr := p.Expression(); expr.Kind {
		case unstable.KeyValue:
			r.assign(table, expr, depth)
		case unstable.Table, unstable.ArrayTable:
			table, depth = r.header(root, expr)
		default:
		}
	}
	if r.tooDeep {
		return nil, r.at.Errorf("%s", tree.TooDeep)
	}
	if err := toml.Unmarshal(data, new(map[string]any)); err != nil {
		at := tree.Pos{Source: src}
		if decode, ok := errors.AsType[*toml.DecodeError](err); ok {
			at.Line, _ = decode.Position()
		}
		// What follows a second colon is the standard library quoting the value.
		cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "toml: "), ": ")
		return nil, at.Errorf("invalid TOML: %s", cause)
	}
	return root, nil
}

type tomlReader struct {
	lines
	scan    tree.Scan
	tooDeep bool
}

// descend returns the table that holds a dotted key's last part, that part, and its depth.
func (r *tomlReader) descend(table *tree.Node, keys unstable.Iterator, depth int) (*tree.Node, string, int) {
	for keys.Next() {
		key, at := string(keys.Node().Data), r.pos(int(keys.Node().Raw.Offset))
		depth++
		r.tooDeep = r.tooDeep || depth > tree.MaxDepth
		if keys.IsLast() || r.tooDeep {
			return table, key, depth
		}
		table = r.table(table, key, at)
	}
	return table, "", depth
}

func (r *tomlReader) table(parent *tree.Node, key string, at tree.Pos) *tree.Node {
	child := parent.Get(key)
	if child.Is(tree.Array) && len(child.Items) > 0 {
		child = child.Items[len(child.Items)-1]
	}
	if !child.Is(tree.Object) {
		child = tree.New(tree.Object, at)
		parent.SetMember(tree.Field(key, child, r.scan))
	}
	return child
}

func (r *tomlReader) header(root *tree.Node, expr *unstable.Node) (*tree.Node, int) {
	parent, key, depth := r.descend(root, expr.Key(), 0)
	if expr.Kind == unstable.ArrayTable {
		list := parent.Get(key)
		if !list.Is(tree.Array) {
			list = tree.New(tree.Array, r.at)
			parent.SetMember(tree.Field(key, list, r.scan))
		}
		list.Items = append(list.Items, tree.New(tree.Object, r.at))
	}
	return r.table(parent, key, r.at), depth
}

func (r *tomlReader) assign(table *tree.Node, pair *unstable.Node, depth int) {
	parent, key, depth := r.descend(table, pair.Key(), depth)
	parent.SetMember(tree.Field(key, r.value(pair.Value(), depth), r.scan))
}

func (r *tomlReader) value(v *unstable.Node, depth int) *tree.Node {
	at, text := r.pos(int(v.Raw.Offset)), string(v.Data)
	r.tooDeep = r.tooDeep || depth > tree.MaxDepth
	switch v.Kind {
	case unstable.Array:
		list := tree.New(tree.Array, at)
		for items := v.Children(); !r.tooDeep && items.Next(); {
			list.Items = append(list.Items, r.value(items.Node(), depth+1))
		}
		return list
	case unstable.InlineTable:
		table := tree.New(tree.Object, at)
		for pairs := v.Children(); !r.tooDeep && pairs.Next(); {
			r.assign(table, pairs.Node(), depth)
		}
		return table
	case unstable.Bool:
		return tree.Scalar(tree.Bool, text, at)
	case unstable.Integer:
		i, _ := strconv.ParseInt(text, 0, 64) // the decoder reports one that is malformed
		return tree.Scalar(tree.Number, strconv.FormatInt(i, 10), at)
	case unstable.Float:
		if plain := strings.ReplaceAll(text, "_", ""); IsDecimal(plain) {
			return tree.Scalar(tree.Number, plain, at)
		}
	default:
	}
	return tree.Text(text, r.scan, at) // also dates, inf and nan
}
