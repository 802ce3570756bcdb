package fxconf

import (
	"cmp"
	"maps"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

// describe adds every section that has been bound, or has failed to be.
func (c *Config) describe(root *schema.Node) {
	c.mu.Lock()
	shapes := slices.SortedFunc(maps.Keys(c.readers.shapes), func(a, b bindingKey) int {
		return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.typ.String(), b.typ.String()))
	})
	c.mu.Unlock()
	for _, shape := range shapes {
		n := schema.Of(shape.typ)
		if shape.AllowUnknown {
			n.Open()
		}
		root.Put(tree.ParsePath(shape.path), n)
	}
	for _, key := range []string{"modules", "defaultModules", "requiredModules"} {
		root.Put([]string{key}, &schema.Node{Items: &schema.Node{Examples: c.availableModules()}, Description: "Configuration modules to load."})
	}
}
