package fxconf

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// source is one entry of the meta configuration's stores.
type source struct {
	store    Store
	entry    Value // where the meta configuration lists it
	format   string
	charset  string
	optional bool
	ext      extConfig
	// cast is the type that a raw document is cast to.
	cast string

	last   []layer // what it last gave
	unread bool    // its last Read has failed, though what it reads may well exist
	frozen bool    // last is final
}

// extConfig reshapes what a store gives.
type extConfig struct {
	Scheme       string `json:"scheme" validate:"omitempty,oneof=http https"`
	Base64Encode bool   `json:"base64Encode"`
	SourcePath   string `json:"sourcePath"`
	OutputPath   string `json:"outputPath"`
	SourceFormat string `json:"sourceFormat" validate:"omitempty,oneof=json json-array string yaml hocon toml properties env"`
	MaskSecrets  bool   `json:"maskSecrets"`
	Cache        bool   `json:"cache"`
}

func (e extConfig) Validate() error {
	if e.Base64Encode && (e.OutputPath == "" || e.SourcePath != "") {
		return errors.New("base64Encode gives one string, so it needs an outputPath and no sourcePath")
	}
	return nil
}

// read returns the store's layers. An optional store that cannot be reached
// gives what it gave before, and a warning.
func (s *source) read(ctx context.Context, f *files) (_ []layer, warnings []string, _ error) {
	if s.frozen {
		return s.last, nil, nil
	}
	docs, err := s.store.Read(ctx)
	s.unread = err != nil && !errors.Is(err, fs.ErrNotExist)
	_, isTolerated := errors.AsType[tolerated](err)
	switch {
	case err == nil:
	case isTolerated && !s.optional:
		warnings = append(warnings, s.entry.Errorf("%w", err).Error())
	case !s.optional || ctx.Err() != nil:
		return nil, nil, s.entry.Errorf("%w", err)
	case errors.Is(err, fs.ErrNotExist):
		s.last = nil
		return nil, nil, nil
	default:
		return s.last, []string{s.entry.Errorf("the optional store was not read: %w", err).Error()}, nil
	}
	var (
		layers []layer
		errs   []error
	)
	for _, doc := range docs {
		p := &parser{files: f, format: s.format, charset: s.charset}
		root, err := s.shape(p, doc)
		errs = append(errs, err)
		if root != nil {
			layers = append(layers, p.layer(doc.Name, root))
		}
		if doc.Warning != "" {
			warnings = append(warnings, doc.Name+": "+doc.Warning)
		}
	}
	if err := errors.Join(errs...); err != nil {
		return nil, nil, err
	} else if len(layers) == 0 && s.ext.SourcePath != "" {
		return nil, nil, s.entry.Errorf("the store holds nothing at the sourcePath %q", s.ext.SourcePath)
	}
	s.last, s.frozen = layers, s.ext.Cache
	return layers, warnings, nil
}

// shape parses a document and applies the steps of "ext". It returns nil for one that lacks the sourcePath.
func (s *source) shape(p *parser, doc Document) (*tree.Node, error) {
	ext := s.ext
	doc.Secret = doc.Secret || ext.MaskSecrets
	var output tree.Path
	if ext.OutputPath != "" {
		output = strings.Split(ext.OutputPath, ".")
		if ext.SourcePath == "" {
			named := strings.NewReplacer("json-array", "json", "string", "raw").Replace(ext.SourceFormat)
			doc.Format = cmp.Or(named, doc.Format)
		}
	}
	if ext.Base64Encode {
		doc.Data, doc.Format = base64.StdEncoding.AppendEncode(nil, doc.Data), string(format.Raw)
	}
	under := append(output[:len(output):len(output)], doc.Under...)
	prefix := under
	if ext.SourcePath != "" {
		prefix = nil
	}
	n, err := p.parse(doc, prefix, tree.ScanAll)
	if err != nil {
		return nil, err
	}
	if s.cast != "" {
		at := n.Pos
		var want string
		n, want = resolve.Cast(n.Text, s.cast, at, 0)
		if n == nil {
			return nil, at.Errorf("the document is not %s", want)
		}
	}
	if ext.SourcePath != "" {
		n, under = tree.Path(doc.Under).Nest(n).At(tree.ParsePath(ext.SourcePath)), output
		if n == nil {
			return nil, nil
		}
	}
	n, err = needObject(under.Nest(n))
	if err != nil {
		return nil, fmt.Errorf("%w; to put it under a key, set the store's ext.outputPath", err)
	}
	return n, nil
}
