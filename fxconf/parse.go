package fxconf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/hocon"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

const (
	maxIncludeDepth = 20
	maxIncludes     = 1000 // for one document, since each level may include the next many times
)

// parser turns documents into trees, following their includes.
type parser struct {
	files    *files
	format   string // for a document that names none
	charset  string
	instance *tree.Instance

	chain    []location // of the includes being read
	includes int
	size     int
	warnings []string // since the last layer
}

// layer makes a layer of what has just been parsed.
func (p *parser) layer(name string, root *tree.Node) layer {
	warnings := p.warnings
	p.warnings = nil
	return layer{name: name, root: root, warnings: warnings}
}

func (p *parser) formatOf(doc Document) (format.Format, error) {
	if name := cmp.Or(doc.Format, p.format); name != "" {
		return format.Named(name)
	}
	if f, known := format.Of(doc.Name); known {
		return f, nil
	}
	return format.JSON, nil
}

// parse reads a document whose root will stand at prefix.
func (p *parser) parse(doc Document, prefix tree.Path, scan tree.Scan) (*tree.Node, error) {
	f, err := p.formatOf(doc)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", doc.Name, err)
	}
	if doc.Literal || doc.Secret {
		scan = 0
	}
	src := &tree.Source{Name: doc.Name, Secret: doc.Secret, Instance: p.instance}
	text, err := format.Decode(doc.Data, f, p.charset, src)
	if err != nil {
		return nil, err
	}
	if f != format.HOCON {
		n, err := format.Parse(f, text, src, scan)
		p.warnings = append(p.warnings, src.Warnings...)
		for _, path := range doc.secrets {
			conceal(path.Locate(n))
		}
		return n, err
	}
	p.chain = append(p.chain, doc.origin)
	defer func() { p.chain = p.chain[:len(p.chain)-1] }()
	return hocon.Parse(text, hocon.Options{Source: src, Prefix: prefix, Scan: scan, Include: func(inc hocon.Include) (*tree.Node, error) {
		return p.include(doc, inc, scan&^tree.ScanPlaceholders)
	}})
}

// conceal makes a node that has just been parsed secret and literal.
func conceal(n *tree.Node) {
	if n == nil {
		return
	}
	n.Source, n.Scan = &tree.Source{Name: n.Source.Name, Secret: true}, 0
	for child := range n.Children {
		conceal(child)
	}
}

// object parses a document and places it in an object.
func (p *parser) object(doc Document) (*tree.Node, error) {
	p.includes, p.size = 0, 0
	n, err := p.parse(doc, doc.Under, tree.ScanAll)
	if err != nil {
		return nil, err
	}
	return needObject(tree.Path(doc.Under).Nest(n))
}

func needObject(n *tree.Node) (*tree.Node, error) {
	if n.Kind != tree.Object {
		return nil, n.Errorf("the document is %s, but must be an object of keys and values", n.Kind)
	}
	return n, nil
}

// layers parses each document as a layer.
func (p *parser) layers(docs []Document) ([]layer, error) {
	var (
		layers []layer
		errs   []error
	)
	for _, doc := range docs {
		root, err := p.object(doc)
		layers = append(layers, p.layer(doc.Name, root))
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return layers, nil
}

func (p *parser) include(from Document, inc hocon.Include, scan tree.Scan) (*tree.Node, error) {
	docs, err := p.find(from.origin, inc)
	if err != nil {
		return nil, err
	}
	var merged *tree.Node
	for _, doc := range docs {
		if err := p.admit(doc); err != nil {
			return nil, err
		}
		f, _ := format.Of(doc.Name)
		doc.Format, doc.Secret = string(f), from.Secret
		n, err := p.parse(doc, inc.Prefix, scan)
		if err == nil {
			n, err = needObject(n)
		}
		if err != nil {
			return nil, err
		}
		merged = tree.Merge(merged, n)
	}
	return merged, nil
}

// admit refuses an include that loops or goes beyond the limits.
func (p *parser) admit(doc Document) error {
	p.includes++
	p.size += len(doc.Data)
	if doc.origin.volume != nil && slices.Contains(p.chain, doc.origin) {
		return fmt.Errorf("%s includes itself", doc.Name)
	}
	switch {
	case len(p.chain) > maxIncludeDepth:
		return fmt.Errorf("includes are nested more than %d deep", maxIncludeDepth)
	case p.includes > maxIncludes || p.size > tree.MaxFileSize:
		return fmt.Errorf("one document includes more than %d files or %d MiB", maxIncludes, tree.MaxFileSize>>20)
	}
	return nil
}

func (p *parser) find(from location, inc hocon.Include) ([]Document, error) {
	if strings.Contains(inc.Name, "://") {
		return nil, errors.New("a URL cannot be included; add an http store to the meta configuration")
	}
	onDisk := from.volume != nil && !from.resource
	switch {
	case inc.Place == hocon.File && from.volume == nil:
		return nil, errors.New("only a file or a resource may include from the disk")
	case inc.Place == hocon.File:
		return p.files.named(p.files.disk.at(inc.Name))
	case inc.Place == hocon.Nearby && onDisk:
		if docs, err := p.files.named(from.sibling(inc.Name)); err != nil || len(docs) > 0 {
			return docs, err
		}
	case inc.Place == hocon.Nearby && from.volume != nil:
		inc.Name = from.sibling(inc.Name).name
	}
	return p.files.everywhere(inc.Name, p.files.named)
}
