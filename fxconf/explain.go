package fxconf

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Explain tells the value at a path, where it came from and what it overrode,
// with secrets masked. For an object it does so for every value inside.
func (c *Config) Explain(path string) (string, error) {
	s := c.snapshot()
	parsed := tree.ParsePath(path)
	// The defaults of the closest section that has any are part of the story.
	v, layers := s.value(parsed), s.layers
	for i := len(parsed); i > 0; i-- {
		if d := s.defaults[parsed[:i].String()]; d != nil {
			section, err := s.section(parsed[:i])
			if err != nil {
				return "", err
			}
			v.node, layers = section.node.At(parsed[i:]), slices.Concat(d.layers, layers)
			break
		}
	}
	if v.node == nil {
		v = s.item(parsed)
	}
	if v.node == nil {
		if fallback := c.defaultAt(parsed); fallback != nil {
			return fmt.Sprintf("%s = %s\n  from the default tag of its field\n", path, s.masked(fallback, parsed).JSON()), nil
		}
		known := len(parsed) - 1
		for s.root.At(parsed[:known]) == nil {
			known--
		}
		return "", fmt.Errorf("nothing is set at %s%s", path, spelling.Hint(parsed[known], s.value(parsed[:known]).Keys()))
	}
	var out strings.Builder
	s.explain(&out, v, layers)
	return out.String(), nil
}

// item finds a path that steps into arrays, as errors write it: routes[2].id.
func (s *snapshot) item(path tree.Path) Value {
	v := s.value(nil)
	for _, step := range path {
		parts := strings.Split(step, "[")
		v = v.Key(parts[0])
		for _, part := range parts[1:] {
			i, err := strconv.Atoi(strings.TrimSuffix(part, "]"))
			items := v.Items()
			if err != nil || i < 0 || i >= len(items) {
				return Value{}
			}
			v = items[i]
		}
	}
	return v
}

// defaultAt returns the default of the bound field at a path, or nil.
func (c *Config) defaultAt(path tree.Path) *tree.Node {
	n := &schema.Node{}
	c.describe(n)
	for _, key := range path {
		n = n.Properties[key]
		if n == nil {
			return nil
		}
	}
	if n.Default == nil {
		return nil
	}
	text, _ := json.Marshal(n.Default) // it is a string, or JSON already
	value, _ := format.ParseJSON(string(text), tree.Pos{Source: &tree.Source{}}, 0)
	return value
}

func (s *snapshot) explain(out *strings.Builder, v Value, layers []layer) {
	if keys := v.Keys(); len(keys) > 0 {
		for _, key := range keys {
			s.explain(out, v.Key(key), layers)
		}
		return
	}
	fmt.Fprintf(out, "%s = %s\n  from %s\n", v.Path(), v, v.node.Pos)
	const maxSteps = 20
	for n, steps := v.node, 0; n.Trace != nil && steps < maxSteps; steps++ {
		switch t := n.Trace; {
		case t.Want != "":
			fmt.Fprintf(out, "  via %s, which is not %s\n", t.Via, t.Want)
		case t.Via != "" && len(t.From) == 0:
			fmt.Fprintf(out, "  via %s, which is not set\n", t.Via)
		case t.Via != "":
			fmt.Fprintf(out, "  via %s%s\n", t.Via, originsOf(t, n.Pos))
		}
		if len(n.Trace.From) != 1 {
			break
		}
		n = n.Trace.From[0]
	}
	for _, layer := range slices.Backward(layers) {
		for _, written := range slices.Backward(tree.Definitions(layer.root, v.path)) {
			if written.Pos != v.node.Pos {
				fmt.Fprintf(out, "  overrides %s from %s\n", s.masked(written, v.path).JSON(), written.Pos)
			}
		}
	}
}

func originsOf(t *tree.Trace, own tree.Pos) string {
	var origins []string
	for _, from := range t.From {
		if at := from.String(); from.Pos != own && at != t.Via && !slices.Contains(origins, at) {
			origins = append(origins, at)
		}
	}
	if len(origins) == 0 {
		return ""
	}
	return " (" + strings.Join(origins, ", ") + ")"
}
