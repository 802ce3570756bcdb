package fxconf

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/fxkit/fxkit/fxconf/internal/format"
	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// metaConfig is the meta configuration, less its stores.
type metaConfig struct {
	// Version is that of the format of the meta configuration and of all that it loads.
	Version    int           `json:"version" default:"1"`
	ScanPeriod time.Duration `json:"scanPeriod"`
	Watch      bool          `json:"watch" default:"true"`
}

func (m metaConfig) Validate() error {
	if m.Version != 1 {
		return fmt.Errorf("this release reads format version 1, not %d; upgrade the application", m.Version)
	}
	return nil
}

type storeEntry struct {
	Type     string `json:"type" validate:"required"`
	Format   string `json:"format"`
	Charset  string `json:"charset"`
	Enabled  bool   `json:"enabled" default:"true"`
	Optional bool   `json:"optional"`
	Config   Value  `json:"config"`
}

// readMeta reads the meta configuration, once, and opens its stores.
func (l *loader) readMeta() error {
	root, err := l.metaTree()
	if err != nil {
		return err
	}
	r := resolve.New(root, l.variables())
	entries, err := l.storeEntries(r, root)
	if err != nil {
		return err
	}
	// An inline store's content is resolved with the application's configuration, not here.
	inline := make([]*tree.Node, len(entries.Items))
	for i, entry := range entries.Items {
		kind := r.Value(entry.Get("type"), nil)
		if kind != nil && kind.Text == "json" && entry.Get("config").Is(tree.Object) {
			inline[i], entries.Items[i] = entry.Get("config"), entry.Without("config")
		}
	}
	root = root.Clone()
	root.Set("stores", entries)
	r = resolve.New(root, l.variables())
	meta := l.newSnapshot(r.Root())
	if err := r.Err(); err != nil {
		return err
	}
	l.metaWarnings = append(l.metaWarnings, r.Warnings...)
	l.metaUses = r.Uses
	top := meta.value(nil)
	if vertx := top.Key("vertx"); vertx.Exists() {
		l.metaWarnings = append(l.metaWarnings, vertx.Errorf("Vert.x options have no meaning here and are ignored").Error())
	}
	errs := []error{top.Decode(&l.metaConfig, AllowUnknown())}
	for _, key := range top.Keys() {
		if near, ok := spelling.Nearest(key, []string{"stores", "scanPeriod"}); ok && near != key {
			errs = append(errs, top.Key(key).Errorf("unknown key; did you mean %q?", near))
		}
	}
	for i, entry := range top.Key("stores").Items() {
		if inline[i] != nil {
			inline[i].Source.Env = meta.root.Get("env")
		}
		errs = append(errs, l.addSource(entry, inline[i]))
	}
	for _, store := range l.stores {
		l.sources = append(l.sources, &source{store: store})
	}
	return errors.Join(errs...)
}

func (l *loader) metaTree() (*tree.Node, error) {
	var (
		docs []Document
		err  error
	)
	switch {
	case l.meta == "":
		docs, err = l.files.first("meta-config")
	case strings.HasPrefix(strings.TrimSpace(l.meta), "{"):
		docs = []Document{{Name: "-conf", Format: "json", Data: []byte(l.meta)}}
	default:
		docs = make([]Document, 1)
		docs[0], err = l.files.read(l.files.disk.at(l.meta))
		if errors.Is(err, fs.ErrNotExist) {
			err = notFound{fmt.Sprintf("there is no meta configuration at %s; mend the path, which starts at the working directory", l.meta)}
		} else if errors.Is(err, syscall.EISDIR) {
			err = fmt.Errorf("the meta configuration is one file, but %s is a directory; for a folder with application.yaml, use --resources", l.meta)
		}
	}
	if err != nil {
		return nil, err
	}
	layers, err := l.parser().layers(docs)
	l.metaWarnings = append(l.metaWarnings, warningsOf(layers)...)
	return mergeLayers(layers), err
}

// storeEntries returns the unresolved list of stores, with store modules put in.
func (l *loader) storeEntries(r *resolve.Resolver, root *tree.Node) (*tree.Node, error) {
	out := tree.New(tree.Array, root.Pos)
	list := r.Shape(root.Get("stores")).AsList()
	if list.Is(tree.String) {
		list = r.Value(list, tree.Path{"stores"})
	}
	switch {
	case r.Err() != nil:
		return nil, r.Err()
	case list == nil && l.meta != "" && len(root.Members) > 0:
		return nil, root.Errorf(`there are no "stores": a meta configuration lists where the configuration is, ` +
			`as in {"stores": [{"type": "file", "config": {"path": "config.json"}}]}`)
	case list.Absent() && !list.BadCast():
		return out, nil
	case list.Kind != tree.Array:
		return nil, list.Errorf("stores: must be an array")
	}
	for i, item := range list.Items {
		entries := []*tree.Node{r.Shape(item)}
		if name := entries[0].Get("module"); name != nil {
			var err error
			entries, err = l.storeModule(name, entries[0].Get("overwrite"))
			if err != nil {
				return nil, err
			}
		}
		for _, entry := range entries {
			if !entry.Is(tree.Object) || entry.Get("_nullify") != nil {
				return nil, item.Errorf(`stores[%d]: a store is an object with a "type"; switch it off with "enabled"`, i)
			}
		}
		out.Items = append(out.Items, entries...)
	}
	return out, nil
}

func (l *loader) storeModule(name, overwrite *tree.Node) ([]*tree.Node, error) {
	docs, err := l.files.first("store-modules/" + name.Text)
	if err != nil {
		return nil, err
	}
	if len(docs) == 0 {
		return nil, name.Errorf("stores: no store module is named %q%s", name.Text, spelling.Hint(name.Text, l.files.available("store-modules")))
	}
	p := l.parser()
	n, err := p.parse(docs[len(docs)-1], nil, tree.ScanAll)
	if err != nil {
		return nil, err
	}
	l.metaWarnings = append(l.metaWarnings, p.warnings...)
	if n.Kind == tree.Array {
		return n.Items, nil
	}
	return []*tree.Node{tree.Merge(n, overwrite)}, nil
}

func (l *loader) addSource(at Value, inline *tree.Node) error {
	var entry storeEntry
	if err := at.Decode(&entry); err != nil || !entry.Enabled {
		return err
	}
	s := &source{entry: at, format: entry.Format, charset: entry.Charset, optional: entry.Optional}
	l.sources = append(l.sources, s)
	if entry.Type == "json" {
		if inline == nil && entry.Config.Exists() { // a reference gave the content
			inline = entry.Config.node
		}
		s.frozen = true
		if inline == nil {
			return nil
		}
		root, err := needObject(inline)
		s.last = []layer{{name: at.Origin() + " " + at.Path(), root: root}}
		return err
	}
	if _, err := format.Named(entry.Format); err != nil && entry.Format != "" {
		return at.Key("format").Errorf("%w", err)
	}
	types := l.storeTypes()
	base, wrapped := strings.CutSuffix(entry.Type, "-ext")
	open, ok := types[base]
	if !ok {
		hint := spelling.Hint(base, append(slices.Collect(maps.Keys(types)), "json"))
		return at.Key("type").Errorf("no store type is named %q (the program adds one with fxconf.StoreType)%s", base, hint)
	}
	config, err := s.takeExt(entry.Config, wrapped)
	if err == nil {
		config, err = s.takeRaw(config)
	}
	if err == nil {
		s.store, err = open(config)
	}
	return err
}

// takeExt reads the "ext" object, and returns the config of the store that it wraps.
func (s *source) takeExt(config Value, wrapped bool) (Value, error) {
	if !wrapped {
		return config, nil
	}
	ext := config.Key("ext")
	if !ext.Exists() {
		return config, ext.Errorf(`a store whose type ends in -ext needs an "ext" object`)
	}
	if err := ext.Decode(&s.ext); err != nil {
		return config, err
	}
	config = config.Without("ext")
	if s.ext.Scheme != "" {
		if config.Key("ssl").Exists() {
			return config, ext.Errorf(`set either "scheme" or the store's "ssl", not both`)
		}
		config.node.Set("ssl", tree.Scalar(tree.Bool, fmt.Sprint(s.ext.Scheme == "https"), ext.near))
	}
	return config, nil
}

// takeRaw reads the keys that place a raw document.
func (s *source) takeRaw(config Value) (Value, error) {
	if !strings.EqualFold(s.format, string(format.Raw)) || s.ext.OutputPath != "" {
		return config, nil
	}
	var raw struct {
		Key  string `json:"raw.key" validate:"required"`
		Type string `json:"raw.type" default:"string" validate:"oneof=string json-object json-array binary"`
	}
	err := config.Decode(&raw, AllowUnknown())
	s.ext.OutputPath, s.ext.Base64Encode = raw.Key, raw.Type == "binary"
	if cast, ok := strings.CutPrefix(raw.Type, "json-"); ok {
		s.cast = cast
	}
	return config.Without("raw.key", "raw.type"), err
}
