package hocon

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Join concatenates values whose kinds are known: scalars as text, arrays end to
// end, objects by merging. It returns nil for no parts.
func Join(parts []*tree.Node, at tree.Pos) (*tree.Node, error) {
	container := slices.IndexFunc(parts, func(n *tree.Node) bool { return n.Kind >= tree.Array })
	switch {
	case len(parts) == 0:
		return nil, nil
	case len(parts) == 1:
		return parts[0], nil
	case container < 0:
		var text strings.Builder
		for _, part := range parts {
			text.WriteString(part.AsText())
		}
		return tree.Scalar(tree.String, text.String(), at), nil
	}
	out := tree.New(parts[container].Kind, at)
	for i, part := range parts {
		switch {
		case part.Blank, part.Semicolon && i > container:
		case part.Kind != out.Kind:
			return nil, fmt.Errorf("cannot join %s with %s; check for a missing comma, and put a key that holds a colon in quotes", out.Kind, part.Kind)
		case part.Kind == tree.Array:
			out.Items = append(out.Items, part.Items...)
		default:
			out = tree.Merge(out, part)
		}
	}
	return out, nil
}
