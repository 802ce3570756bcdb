package format

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/fxkit/fxkit/fxconf/internal/mask"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// parseYAML merges the documents of a text, the later over the earlier.
func parseYAML(text string, src *tree.Source, scan tree.Scan) (*tree.Node, error) {
	src.Untyped = true
	if line, excess := excessYAML(text); excess != "" {
		return nil, tree.Pos{Source: src, Line: line}.Errorf("%s", excess)
	}
	input := newYAMLText(text, src)
	documents, err := input.parse()
	if err != nil {
		return nil, err
	}
	r := yamlReader{input: input, scan: scan, anchors: map[*yaml.Node]anchor{}}
	var roots []*tree.Node
	for _, document := range documents {
		root, err := r.node(document, 0)
		if err != nil {
			return nil, err
		}
		if root.Kind != tree.Null {
			warnOfProfile(root)
			roots = append(roots, root)
		}
	}
	if len(roots) == 0 {
		return tree.New(tree.Object, tree.Pos{Source: src, Line: 1}), nil
	}
	return tree.MergeAll(roots), nil
}

type anchor struct {
	node   *tree.Node
	weight int
}

// yamlReader turns the library's nodes into ours.
type yamlReader struct {
	input   *yamlText
	scan    tree.Scan
	nodes   tree.Arena
	anchors map[*yaml.Node]anchor
	weight  int // of all that was read, with aliases expanded
}

func (r *yamlReader) pos(v *yaml.Node) tree.Pos {
	return tree.Pos{Source: r.input.src, Line: v.Line}
}

func (r *yamlReader) node(v *yaml.Node, depth int) (*tree.Node, error) {
	before := r.weight
	n, err := r.content(v, depth)
	switch {
	case err != nil:
		return nil, err
	case r.weight > tree.MaxWeight:
		return nil, r.pos(v).Errorf("%s", tree.TooHeavy)
	case v.Anchor != "":
		r.anchors[v] = anchor{n, r.weight - before}
	}
	return n, nil
}

func (r *yamlReader) content(v *yaml.Node, depth int) (*tree.Node, error) {
	at := r.pos(v)
	switch {
	case depth > tree.MaxDepth:
		return nil, at.Errorf("%s", tree.TooDeep)
	case hasCustomTag(v):
		return nil, at.Errorf("custom YAML tags are not supported; if this is text that starts with !, quote it")
	case v.Kind == yaml.AliasNode:
		target, complete := r.anchors[v.Alias]
		if !complete {
			return nil, at.Errorf("an alias stands inside the value that it names")
		}
		r.weight += target.weight
		return target.node, nil
	}
	r.weight += tree.ValueWeight + len(v.Value)
	switch v.Kind {
	case yaml.MappingNode:
		return r.mapping(v, depth)
	case yaml.SequenceNode:
		return r.sequence(v, depth)
	default:
		return r.scalar(v), nil
	}
}

// hasCustomTag counts a lone !, which would drop out of a text such as "! important".
func hasCustomTag(v *yaml.Node) bool {
	return v.Tag != "" && !strings.HasPrefix(v.Tag, "!!")
}

func (r *yamlReader) scalar(v *yaml.Node) *tree.Node {
	const quoted = yaml.SingleQuotedStyle | yaml.DoubleQuotedStyle | yaml.LiteralStyle | yaml.FoldedStyle
	text, at := r.input.value(v), r.pos(v)
	tagged := v.Style&yaml.TaggedStyle != 0
	if v.Style&quoted != 0 || tagged && (v.Tag == "!!str" || v.Tag == "!!binary") {
		return r.nodes.Text(text, r.scan, at)
	}
	switch text {
	case "", "~", "null", "Null", "NULL":
		return r.nodes.New(tree.Null, at)
	case "true", "True", "TRUE", "false", "False", "FALSE":
		return r.bare(tree.Bool, strings.ToLower(text), text, at)
	}
	if decimal, ok := BareNumber(text); ok {
		return r.bare(tree.Number, decimal, text, at)
	}
	return r.nodes.Text(text, r.scan, at)
}

func (r *yamlReader) bare(kind tree.Kind, text, spelling string, at tree.Pos) *tree.Node {
	n := r.nodes.Scalar(kind, text, at)
	if spelling != text {
		n.Spelling = spelling
	}
	return n
}

func (r *yamlReader) sequence(v *yaml.Node, depth int) (*tree.Node, error) {
	list := r.nodes.New(tree.Array, r.pos(v))
	list.Items = slices.Grow(list.Items, len(v.Content))
	for _, element := range v.Content {
		item, err := r.node(element, depth+1)
		if err != nil {
			return nil, err
		}
		list.Items = append(list.Items, item)
	}
	return list, nil
}

func (r *yamlReader) mapping(v *yaml.Node, depth int) (*tree.Node, error) {
	obj := r.nodes.New(tree.Object, r.pos(v))
	obj.Members = slices.Grow(obj.Members, len(v.Content)/2)
	inherited := map[string]bool{}
	for pair := range slices.Chunk(v.Content, 2) {
		key, err := r.key(pair[0], depth+1)
		if err != nil {
			return nil, err
		}
		value, err := r.node(pair[1], depth+1)
		if err != nil {
			return nil, err
		}
		member := tree.Field(key, value, r.scan)
		switch {
		case key == "<<" && pair[0].Style == 0:
			err = inherit(obj, value, inherited)
		case obj.Add(member):
			err = r.checkMissingSpace(v, pair[0], pair[1])
		case inherited[key]:
			delete(inherited, key)
			obj.SetMember(member)
		default:
			err = r.pos(pair[0]).Errorf("invalid YAML: the key %q is already set in this mapping (see %s); keep one", key, obj.Get(key).Pos)
		}
		if err != nil {
			return nil, err
		}
	}
	return obj, nil
}

// key returns a key as it is spelled, whatever it would be as a value.
func (r *yamlReader) key(v *yaml.Node, depth int) (string, error) {
	if v.Kind == yaml.ScalarNode && v.Anchor == "" && !hasCustomTag(v) {
		r.weight += len(v.Value)
		return r.input.value(v), nil
	}
	n, err := r.node(v, depth)
	switch {
	case err != nil:
		return "", err
	case n.Kind > tree.String:
		return "", r.pos(v).Errorf("a key must be text, not %s; if this is text that starts with a bracket or a brace, quote it", n.Kind)
	}
	return n.AsText(), nil
}

// checkMissingSpace finds {port:80}, which YAML reads as the key "port:80" with no value.
func (r *yamlReader) checkMissingSpace(mapping, key, value *yaml.Node) error {
	noValue := value.Kind == yaml.ScalarNode && value.Style == 0 && value.Value == ""
	name, text, hasColon := strings.Cut(key.Value, ":")
	if !noValue || !hasColon || mapping.Style&yaml.FlowStyle == 0 || key.Style != 0 {
		return nil
	}
	const problem = "a colon with no space after it is part of the key, which then has no value; write {key: value}, or quote the key"
	if mask.SecretPath(tree.Path{name}, tree.Scalar(tree.String, text, r.pos(key)), nil) { // and keys are printed
		return r.pos(key).Errorf(problem)
	}
	r.pos(key).Warnf(problem)
	return nil
}

// inherit applies a << key, which fills in only what the mapping lacks. It notes those keys in inherited.
func inherit(obj, from *tree.Node, inherited map[string]bool) error {
	parents := []*tree.Node{from}
	if from.Kind == tree.Array {
		parents = from.Items
	}
	for _, parent := range parents {
		if parent.Kind != tree.Object {
			return obj.Errorf("<< takes a mapping or a list of mappings, not %s", parent.Kind)
		}
		for _, m := range parent.Members {
			if obj.Add(m) {
				inherited[m.Key] = true
			}
		}
	}
	return nil
}
