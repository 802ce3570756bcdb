package fxconf

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/suggest"
)

// View chooses how [Config.JSON] shows the configuration.
type View struct {
	// Reveal shows secrets.
	Reveal bool
	// Unresolved shows the merged layers before their references are resolved.
	Unresolved bool
}

// JSON returns the whole configuration as indented JSON.
func (c *Config) JSON(view View) []byte {
	s := c.current.Load()
	n := s.root
	if view.Unresolved {
		n = s.merged
	}
	if !view.Reveal {
		n = s.masked(n, nil)
	}
	var out bytes.Buffer
	_ = json.Indent(&out, n.JSON(), "", "  ") // a tree always writes valid JSON
	return out.Bytes()
}

// Report tells what a configuration was made of. It holds no values.
type Report struct {
	AvailableModules []string
	// Layers go from the lowest to the highest, after entries for
	// the meta configuration and the program, if those refer to variables.
	Layers []Layer
}

// Layer is one document of the configuration.
type Layer struct {
	Name      string
	Variables []Variable
}

// Variable is an environment variable or a -D property that a layer refers to.
type Variable struct {
	Name     string
	Property bool
	// State says whether it is set, and what follows if not.
	State  string
	Origin string
}

// Report describes the current configuration.
func (c *Config) Report() Report {
	s := c.current.Load()
	report := Report{AvailableModules: c.availableModules()}
	if uses := c.loader.metaUses; len(uses) > 0 {
		report.Layers = append(report.Layers, Layer{"meta configuration", variablesOf(uses, nil)})
	}
	if own := c.loader.askedFor(); len(own) > 0 {
		report.Layers = append(report.Layers, Layer{"the program", own})
	}
	r := resolve.New(s.merged, c.loader.variables())
	r.Root()
	var layers []layer
	for _, path := range slices.Sorted(maps.Keys(s.defaults)) {
		layers = append(layers, s.defaults[path].layers...)
	}
	for _, layer := range append(layers, s.layers...) {
		// What a higher layer hid has not been evaluated yet.
		sources := map[*tree.Source]bool{}
		var visit func(n *tree.Node)
		visit = func(n *tree.Node) {
			if sources[n.Source] = true; n.Kind == tree.Subst || n.Kind == tree.String {
				r.Value(n, nil)
			}
			for child := range n.Children {
				visit(child)
			}
		}
		visit(layer.root)
		report.Layers = append(report.Layers, Layer{layer.name, variablesOf(r.Uses, sources)})
	}
	return report
}

func (c *Config) availableModules() []string {
	// Listing modules is no reason to watch their folders.
	shelf := files{resources: c.loader.files.resources, seen: stamps{}}
	return shelf.available("modules")
}

func variablesOf(uses []resolve.Use, sources map[*tree.Source]bool) []Variable {
	var all []Variable
	for _, use := range uses {
		if sources == nil || sources[use.At.Source] {
			all = append(all, Variable{use.Name, use.Property, string(use.State), use.At.String()})
		}
	}
	slices.SortStableFunc(all, func(a, b Variable) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(all, func(a, b Variable) bool { return a.Name == b.Name && a.Property == b.Property && a.State == b.State })
}

// Explain tells the value at a path, where it came from and what it overrode,
// with secrets masked. For an object it does so for every value inside.
func (c *Config) Explain(path string) (string, error) {
	s := c.current.Load()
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
		known := len(parsed) - 1
		for s.root.At(parsed[:known]) == nil {
			known--
		}
		return "", fmt.Errorf("nothing is set at %s%s", path, suggest.Hint(parsed[known], s.value(parsed[:known]).Keys()))
	}
	var out strings.Builder
	s.explain(&out, v, layers)
	return out.String(), nil
}

func (s *snapshot) explain(out *strings.Builder, v Value, layers []layer) {
	if keys := v.Keys(); len(keys) > 0 {
		for _, key := range keys {
			s.explain(out, v.Get(key), layers)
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

// reads reports whether a value at the path would reach the application: a
// binding or a reader covers it, or some layer other than an override sets it.
// fxtest uses it to catch an override that is misspelled.
func (c *Config) reads(path string) bool {
	parsed := tree.ParsePath(path)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.readers.of(parsed) != 0 {
		return true
	}
	for read := range c.readers.paths {
		if tree.ParsePath(read).HasPrefix(parsed) {
			return true
		}
	}
	s := c.current.Load()
	if len(parsed) > 0 && slices.Contains([]string{"modules", "defaultModules", "requiredModules", "env", "sys", "_mask"}, parsed[0]) {
		return true
	}
	if slices.ContainsFunc(s.layers[:len(s.layers)-len(c.loader.overrides)], func(l layer) bool { return len(tree.Definitions(l.root, parsed)) > 0 }) {
		return true
	}
	r := resolve.New(s.merged, c.loader.variables())
	r.Root()
	return slices.ContainsFunc(r.Targets, func(target tree.Path) bool { return target.HasPrefix(parsed) || parsed.HasPrefix(target) })
}
