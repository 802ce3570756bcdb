package fxregistry

import (
	"maps"
	"slices"

	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// describe adds the descriptors of any registry, with the section of each definition, deployed or not.
func (p *plan) describe(root *schema.Node) {
	d, names := schema.For[descriptor]().Open(), slices.Sorted(maps.Keys(p.components))
	d.Properties["restart"] = &schema.Node{AnyOf: []*schema.Node{schema.For[bool](), schema.For[restartSettings]()}}
	d.Properties["deploymentStrategy"] = schema.Choice("simple", "cpu", "cpux2")
	d.Properties["options"].Open().Properties["config"].Open()
	d.Properties["main"].Examples = names
	// An entry that may not be deployed here may name what this program lacks.
	d.If = &schema.Node{AnyOf: []*schema.Node{{Required: []string{"enabled"}}, {Required: []string{"disabled"}}, {Required: []string{"remote"}}}}
	d.Else = &schema.Node{Properties: map[string]*schema.Node{"main": schema.Choice(slices.Concat(names, nestingNames())...)}}
	for _, name := range names {
		if c := p.components[name]; c.name == name && c.Section != nil {
			section := schema.Of(c.Section.Fixed)
			if c.Section.AllowUnknown {
				section.Open()
			}
			d.AllOf = append(d.AllOf, schema.When("main", append([]string{name}, c.Aliases...), map[string]*schema.Node{"verticleConfig": section}))
		}
	}
	registry := schema.Object(root.Define("descriptor", d))
	registry.Properties = map[string]*schema.Node{"config": schema.For[registrySettings]()}
	root.Put(nil, &schema.Node{PatternProperties: map[string]*schema.Node{"^" + wiring.RegistryPrefix: registry}})
}
