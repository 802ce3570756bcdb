package fxconf

import (
	"encoding/json"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Option changes what [Load] reads.
type Option func(*settings)

type settings struct {
	meta        string
	prefix      string
	environment string
	dirs        []string
	trees       []fs.FS
	storeTypes  map[string]storeType
	stores      []Store
	shared      map[[2]string]Store
	modules     []string
	env         map[string]string
	properties  map[string]string
	overrides   []override
	// asked holds the names of the variables that code, not a layer, has looked up.
	asked sync.Map
}

type override struct {
	path  string
	value Document
	err   error
}

func newSettings(opts []Option) *settings {
	s := &settings{
		prefix: "fxkit", storeTypes: map[string]storeType{}, shared: map[[2]string]Store{},
		env: map[string]string{}, properties: map[string]string{},
	}
	for _, pair := range os.Environ() {
		name, value, _ := strings.Cut(pair, "=")
		s.env[name] = value
	}
	Options(opts...)(s)
	return s
}

// lookUp returns a variable that code asks for. A property wins.
func (s *settings) lookUp(name string) (value string, set bool) {
	s.asked.Store(name, nil)
	value, set = s.properties[name]
	if !set {
		value, set = s.env[name]
	}
	return value, set
}

// variable returns the name of one of fxkit's own variables, and its value.
func (s *settings) variable(suffix string) (name, value string) {
	name = strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace(s.prefix)) + "_" + suffix
	value, _ = s.lookUp(name)
	return name, value
}

// askedFor lists the variables that code has looked up and that are set.
func (s *settings) askedFor() (set []Variable) {
	for key := range s.asked.Range {
		name := key.(string)
		if _, ok := s.env[name]; ok {
			set = append(set, Variable{Name: name, State: "set"})
		}
		if _, ok := s.properties[name]; ok {
			set = append(set, Variable{Name: name, Property: true, State: "set"})
		}
	}
	slices.SortStableFunc(set, func(a, b Variable) int { return strings.Compare(a.Name, b.Name) })
	return set
}

// Options bundles options as one.
func Options(opts ...Option) Option {
	return func(s *settings) {
		for _, opt := range opts {
			opt(s)
		}
	}
}

// Meta names the meta configuration, which lists the stores: a file, or JSON text.
// The default is the resource meta-config.json, if there is one.
func Meta(fileOrJSON string) Option { return func(s *settings) { s.meta = fileOrJSON } }

// Resources adds a tree that holds defaults, modules and environment files.
// Give the application's before its libraries': files that are layers, such as application.yaml,
// are merged with the first tree's on top, and of any other file the first is taken.
//
// A tree that holds nothing but a folder named "resources", as //go:embed resources
// makes, is read from that folder.
func Resources(files fs.FS) Option {
	return func(s *settings) {
		root := files
		if top, err := fs.ReadDir(files, "."); err == nil && len(top) == 1 && top[0].IsDir() && top[0].Name() == "resources" {
			root, _ = fs.Sub(files, "resources") // fails only for an invalid name
		}
		s.trees = append(s.trees, root)
	}
}

// ResourceDir adds a directory that is searched before all [Resources], and watched for changes.
func ResourceDir(dir string) Option { return func(s *settings) { s.dirs = append(s.dirs, dir) } }

// Prefix replaces "fxkit" in the names of resources, variables and keys.
// With "upstart", an Upstart application's files are read as they are.
func Prefix(prefix string) Option { return func(s *settings) { s.prefix = prefix } }

// Environment selects the environment, whatever FXKIT_ENVIRONMENT says.
func Environment(name string) Option { return func(s *settings) { s.environment = name } }

// Modules loads configuration modules after those that the configuration asks for.
func Modules(names ...string) Option {
	return func(s *settings) { s.modules = append(s.modules, names...) }
}

// Env sets an environment variable for this configuration alone.
func Env(name, value string) Option { return func(s *settings) { s.env[name] = value } }

// Property sets what $sys reads, as the -D flag does.
func Property(name, value string) Option { return func(s *settings) { s.properties[name] = value } }

// Set overrides the value at a path, above every other layer. The value may be of any type
// that [Bind] fills. A struct sets all of its fields, but for zero ones tagged omitzero or omitempty.
func Set(path string, value any) Option {
	doc, err := documentOf("--set "+path, value)
	doc.Under = tree.ParsePath(path)
	return func(s *settings) { s.overrides = append(s.overrides, override{path, doc, err}) }
}

// SetText is [Set] as the --set flag does it: text is read as JSON if it is JSON, else as a string.
// It exists for that flag, in package app.
func SetText(path, text string) Option {
	if json.Valid([]byte(text)) {
		return Set(path, json.RawMessage(text))
	}
	return Set(path, text)
}

// AddStore adds a store above those of the meta configuration.
func AddStore(store Store) Option { return func(s *settings) { s.stores = append(s.stores, store) } }

// SharedStore lets the meta configuration place a store that the program made,
// as {"type": "shared-local-map", "config": {"name": name, "key": key}}.
func SharedStore(name, key string, store Store) Option {
	return func(s *settings) { s.shared[[2]string{name, key}] = store }
}

// StoreType lets the meta configuration use a store of the named type, and of
// that type with "-ext". C is decoded from the store's "config" as [Bind] does it.
func StoreType[C any](name string, open func(C) (Store, error)) Option {
	return func(s *settings) { s.storeTypes[name] = typedStore(open) }
}
