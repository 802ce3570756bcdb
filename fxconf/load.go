package fxconf

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/bind"
	"github.com/fxkit/fxkit/fxconf/internal/mask"
	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Load reads, merges and resolves the configuration. Its error names every
// problem that it could find, each with its file and line.
func Load(ctx context.Context, opts ...Option) (*Config, error) {
	l, err := newLoader(opts)
	if err != nil {
		return nil, err
	}
	environmentErr := l.chooseEnvironment() // first, since the meta configuration may refer to it
	if err := wiring.Join(l.readMeta(), environmentErr); err != nil {
		return nil, err
	}
	first, err := l.load(ctx)
	if err != nil {
		return nil, err
	}
	return newConfig(l, first), nil
}

// layer is one unresolved document.
type layer struct {
	name   string
	module string // if it is one
	root   *tree.Node
	// warnings tells of what the parser found doubtful.
	warnings []string
}

func warningsOf(layers []layer) (warnings []string) {
	for _, layer := range layers {
		warnings = append(warnings, layer.warnings...)
	}
	return warnings
}

// loader holds what stays the same from one load to the next.
type loader struct {
	*settings
	metaConfig
	files   *files
	rules   *bind.Rules
	sources []*source
	stage   Stage
	machine machine

	metaWarnings []string
	metaUses     []resolve.Use
	warnings     []string // of the load under way
	// unread is set if a store gave the last load no answer.
	unread bool
}

func newLoader(opts []Option) (*loader, error) {
	s := newSettings(opts)
	f, err := newFiles(s)
	return &loader{settings: s, files: f, rules: bind.NewRules(Secret.Reveal), machine: newMachine()}, err
}

func (l *loader) parser() *parser { return &parser{files: l.files} }

func (l *loader) variables() resolve.Variables {
	in := func(m map[string]string) func(string) (string, bool) {
		return func(name string) (string, bool) {
			value, ok := m[name]
			return value, ok
		}
	}
	return resolve.Variables{Env: in(l.env), Sys: in(l.properties), BuiltIn: l.builtIn}
}

func (l *loader) load(ctx context.Context) (*snapshot, error) {
	l.files.seen, l.warnings = stamps{}, slices.Clone(l.metaWarnings)
	errs := []error{l.files.checkResources()}
	check := func(layers []layer, err error) []layer {
		errs = append(errs, err)
		return layers
	}
	below := check(l.resourceLayers("reference", l.prefix+"-defaults"))
	above := slices.Concat(
		check(l.resourceLayers("application", l.prefix+"-application")),
		check(l.stageLayers()),
		check(l.environmentLayers()),
		check(l.storeLayers(ctx)),
		check(l.developerLayers()),
		check(l.overrideLayers()),
	)
	if err := wiring.Join(errs...); err != nil {
		return nil, err
	}
	merged := mergeLayers(slices.Concat(below, above))
	modules, renames, err := l.moduleLayers(merged)
	if err != nil {
		return nil, wiring.Join(err)
	}
	layers := slices.Concat(below, modules, above)
	if len(modules) > 0 {
		merged = tree.Merge(mergeLayers(layers), renames)
	}
	return l.resolve(merged, layers)
}

func (l *loader) resolve(merged *tree.Node, layers []layer) (*snapshot, error) {
	merged = merged.Without("_mask")
	r := resolve.New(merged, l.variables())
	s := l.newSnapshot(r.Root())
	if err := r.Err(); err != nil {
		return nil, wiring.Join(err)
	}
	s.merged, s.layers = merged, layers
	s.warnings = slices.Concat(l.warnings, warningsOf(layers), r.Warnings)
	s.nullified = r.Nullified
	for _, layer := range layers { // masks add up: no layer can lift another's
		s.addSecrets(mask.Paths(layer.root.Get("_mask"), nil))
	}
	return s, s.readDefaults()
}

func mergeLayers(layers []layer) *tree.Node {
	if len(layers) == 0 {
		return tree.New(tree.Object, tree.Pos{})
	}
	roots := make([]*tree.Node, len(layers))
	for i, layer := range layers {
		roots[i] = layer.root
	}
	return tree.MergeAll(roots)
}

// resourceLayers reads the named resources, in any format, from every tree.
func (l *loader) resourceLayers(names ...string) ([]layer, error) {
	var docs []Document
	for _, name := range names {
		found, err := l.files.everywhere(name, l.files.variants)
		if err != nil {
			return nil, err
		}
		docs = append(docs, found...)
	}
	return l.parser().layers(docs)
}

func (l *loader) storeLayers(ctx context.Context) ([]layer, error) {
	var (
		all  []layer
		errs []error
	)
	l.unread = false
	for _, s := range l.sources {
		layers, warnings, err := s.read(ctx, l.files)
		all = append(all, layers...)
		errs = append(errs, err)
		l.warnings = append(l.warnings, warnings...)
		l.unread = l.unread || s.unread
	}
	return all, errors.Join(errs...)
}

func (l *loader) overrideLayers() ([]layer, error) {
	var docs []Document
	if name, text := l.variable("OVERRIDES"); text != "" {
		docs = append(docs, Document{Name: "$" + name, Format: "hocon", Data: []byte(text), origin: l.files.disk.at(name)})
	}
	layers, err := l.parser().layers(docs)
	errs := []error{err}
	for _, o := range l.overrides {
		doc := o.value
		if o.err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", doc.Name, o.err))
			continue
		}
		root, err := l.parser().object(doc)
		errs = append(errs, err)
		if err == nil {
			root.Source.Untyped = true
			layers = append(layers, layer{name: doc.Name, root: tree.Map(root, func(n *tree.Node) { n.Line = 0 }, nil)})
		}
	}
	return layers, errors.Join(errs...)
}
