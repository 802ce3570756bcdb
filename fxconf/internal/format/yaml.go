package format

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/lazy"
)

var decimal = lazy.Regexp(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)

// IsDecimal reports whether text is a finite number in decimal or exponent form.
func IsDecimal(text string) bool {
	if !decimal().MatchString(text) {
		return false
	}
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func parseYAML(text string, src *tree.Source, scan tree.Scan) (root *tree.Node, err error) {
	src.Untyped = true
	r := yamlReader{src: src, scan: scan, anchors: map[string]anchor{}}
	defer func() {
		if recover() != nil { // the parser is not proof against every malformed text
			root, err = nil, tree.Pos{Source: src}.Errorf("invalid YAML")
		}
	}()
	if !strings.HasSuffix(text, "\n") { // the lexer drops a tag that ends the text
		text += "\n"
	}
	tokens := lexer.Tokenize(text)
	if tk := tooDeepYAML(tokens); tk != nil {
		return nil, r.pos(tk).Errorf("%s", tree.TooDeep)
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		if syntax, ok := errors.AsType[yaml.Error](err); ok {
			return nil, r.pos(syntax.GetToken()).Errorf("invalid YAML: %s", syntax.GetMessage())
		}
		return nil, tree.Pos{Source: src}.Errorf("invalid YAML")
	}
	for _, doc := range file.Docs { // later documents override earlier ones
		if _, directive := doc.Body.(*ast.DirectiveNode); doc.Body == nil || directive {
			continue
		}
		n, err := r.node(doc.Body, 0)
		if err != nil {
			return nil, err
		}
		if n.Kind != tree.Null {
			root = tree.Merge(root, n)
		}
	}
	if root == nil {
		root = tree.New(tree.Object, tree.Pos{Source: src, Line: 1})
	}
	return root, nil
}

// tooDeepYAML finds the nesting that costs no indentation, before the parser recurses into it.
func tooDeepYAML(tokens token.Tokens) *token.Token {
	flow, onLine, line := 0, 0, 0
	for _, tk := range tokens {
		if tk.Position.Line != line {
			line, onLine = tk.Position.Line, 0
		}
		switch tk.Type {
		case token.SequenceStartType, token.MappingStartType:
			flow++
		case token.SequenceEndType, token.MappingEndType:
			flow--
		case token.SequenceEntryType, token.MappingKeyType:
			onLine++
		default:
		}
		if flow+onLine > tree.MaxDepth {
			return tk
		}
	}
	return nil
}

type anchor struct {
	node   *tree.Node
	weight int
}

type yamlReader struct {
	src     *tree.Source
	scan    tree.Scan
	anchors map[string]anchor
	weight  int // of all that was read, with aliases expanded
}

func (r *yamlReader) pos(tk *token.Token) tree.Pos {
	if tk == nil {
		return tree.Pos{Source: r.src}
	}
	return tree.Pos{Source: r.src, Line: tk.Position.Line}
}

func (r *yamlReader) node(v ast.Node, depth int) (*tree.Node, error) {
	at := r.pos(v.GetToken())
	r.weight += tree.ValueWeight + len(v.GetToken().Value)
	switch {
	case depth > tree.MaxDepth:
		return nil, at.Errorf("%s", tree.TooDeep)
	case r.weight > tree.MaxWeight:
		return nil, at.Errorf("%s", tree.TooHeavy)
	}
	switch v := v.(type) {
	case *ast.MappingNode:
		return r.mapping(v.Values, at, depth)
	case *ast.MappingValueNode:
		return r.mapping([]*ast.MappingValueNode{v}, at, depth)
	case *ast.MappingKeyNode:
		return r.node(v.Value, depth)
	case *ast.SequenceNode:
		list := tree.New(tree.Array, at)
		for _, element := range v.Values {
			item, err := r.node(element, depth+1)
			if err != nil {
				return nil, err
			}
			list.Items = append(list.Items, item)
		}
		return list, nil
	case *ast.AnchorNode:
		before := r.weight
		n, err := r.node(v.Value, depth)
		r.anchors[v.Name.GetToken().Value] = anchor{n, r.weight - before}
		return n, err
	case *ast.AliasNode:
		a, ok := r.anchors[v.Value.GetToken().Value]
		if !ok {
			return nil, at.Errorf("an alias names no anchor above it; if this is text that starts with *, quote it")
		}
		if r.weight += a.weight; r.weight > tree.MaxWeight {
			return nil, at.Errorf("%s", tree.TooHeavy)
		}
		return a.node, nil
	case *ast.TagNode:
		return r.tagged(v, depth)
	}
	return r.scalar(v, at), nil
}

func (r *yamlReader) tagged(v *ast.TagNode, depth int) (*tree.Node, error) {
	at := r.pos(v.Start)
	if !strings.HasPrefix(v.Start.Value, "!!") {
		return nil, at.Errorf("custom YAML tags are not supported; if this is text that starts with !, quote it")
	}
	n, err := r.node(v.Value, depth)
	if err == nil && v.Start.Value == "!!str" && n.Kind < tree.String {
		n = tree.Text(v.Value.GetToken().Value, r.scan, at)
	}
	return n, err
}

func (r *yamlReader) scalar(v ast.Node, at tree.Pos) *tree.Node {
	text := v.GetToken().Value
	switch v := v.(type) {
	case *ast.NullNode:
		return tree.New(tree.Null, at)
	case *ast.BoolNode:
		return tree.Scalar(tree.Bool, strconv.FormatBool(v.Value), at)
	case *ast.IntegerNode:
		if !IsDecimal(text) { // 0x1f, 0o17 or 1_000
			text = fmt.Sprint(v.Value)
		}
		return tree.Scalar(tree.Number, text, at)
	case *ast.FloatNode:
		text = strings.ReplaceAll(text, "_", "")
	case *ast.LiteralNode:
		return tree.Text(v.Value.Value, r.scan, at)
	case *ast.StringNode:
		if v.Token.Type != token.StringType { // quoted
			return tree.Text(v.Value, r.scan, at)
		}
	}
	if IsDecimal(text) {
		return tree.Scalar(tree.Number, text, at)
	}
	return tree.Text(text, r.scan, at)
}

func (r *yamlReader) mapping(pairs []*ast.MappingValueNode, at tree.Pos, depth int) (*tree.Node, error) {
	obj := tree.New(tree.Object, at)
	for _, pair := range pairs {
		value, err := r.node(pair.Value, depth+1)
		if err != nil {
			return nil, err
		}
		if pair.Key.IsMergeKey() {
			if err := inherit(obj, value); err != nil {
				return nil, err
			}
			continue
		}
		key, err := r.node(pair.Key, depth+1)
		if err != nil {
			return nil, err
		}
		if key.Kind > tree.String {
			return nil, key.Errorf("a key must be text, not %s", key.Kind)
		}
		obj.SetMember(tree.Field(key.AsText(), value, r.scan))
	}
	return obj, nil
}

// inherit applies a << key, which fills in only what the mapping lacks.
func inherit(obj, from *tree.Node) error {
	parents := []*tree.Node{from}
	if from.Kind == tree.Array {
		parents = from.Items
	}
	for _, parent := range parents {
		if parent.Kind != tree.Object {
			return obj.Errorf("<< takes a mapping or a list of mappings, not %s", parent.Kind)
		}
		for _, m := range parent.Members {
			if obj.Get(m.Key) == nil {
				obj.SetMember(m)
			}
		}
	}
	return nil
}
