package fxconf

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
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
	s := c.snapshot()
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
	// State tells a person whether it is set, and what follows if not. Its wording may change.
	State string
	// Origin is the file and line that refer to it.
	Origin string
}

// Report describes the current configuration. It exists for the commands of package app, and for fxtest.
func (c *Config) Report() Report {
	s := c.snapshot()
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
			sources[n.Source] = true
			if n.Kind == tree.Subst || n.Kind == tree.String {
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
	resources := files{resources: c.loader.files.resources, seen: stamps{}}
	return resources.available("modules")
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
