package fxconf

import (
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/callback"
)

// Config is a loaded configuration. It is safe for concurrent use.
type Config struct {
	*shared
	// top is the Config that Load has returned. Any other is a scope of it.
	top *Config
	// pinned is the version that a scope reads until that version becomes current.
	pinned atomic.Pointer[snapshot]

	mu           sync.Mutex // guards what follows, and the swap of current
	bindings     []binding
	byKey        map[bindingKey]binding
	readers      readers
	participants []participant
	cancels      []func() // of a scope's listeners
	waiting      *batch   // for the next reload
}

// shared is what a Config has in common with its scopes.
type shared struct {
	loader  *loader
	current atomic.Pointer[snapshot]
	// otherVersion is the version that is being tried, or was last refused or replaced. Its secrets may be in errors too.
	otherVersion atomic.Pointer[snapshot]
	log          atomic.Pointer[slog.Logger]
	onReload     callback.List[func(error)]
	// turn holds a token during a transaction. Unlike a mutex, it lets a waiter give up when its context ends.
	turn chan struct{}

	// reloading is held from a reload's first read until its listeners have returned.
	reloading     sync.Mutex
	transaction   *transaction
	lastFailure   string
	failedVersion failedVersion
	logged        []string // the warnings that have been logged
}

func newConfig(l *loader, first *snapshot) *Config {
	c := &Config{shared: &shared{loader: l, turn: make(chan struct{}, 1)}, byKey: map[bindingKey]binding{}, readers: newReaders()}
	c.top = c
	c.logged = first.allWarnings() // [Module] logs these
	c.current.Store(first)
	c.log.Store(slog.Default())
	return c
}

func (c *Config) snapshot() *snapshot {
	if pinned := c.pinned.Load(); pinned != nil {
		return pinned
	}
	return c.current.Load()
}

// Environment returns the name of the environment, which is empty if none was chosen.
func (c *Config) Environment() string { return c.loader.environment }

// Stage returns the environment's stage.
func (c *Config) Stage() Stage { return c.loader.stage }

// Prefix returns the top-level key of fxkit's own settings: "fxkit", unless [Prefix] changed it.
func (c *Config) Prefix() string { return c.loader.prefix }

// Modules returns the loaded configuration modules, in order. An instance is "name as id".
func (c *Config) Modules() []string {
	var names []string
	for _, layer := range c.snapshot().layers {
		if layer.module != "" {
			names = append(names, layer.module)
		}
	}
	return slices.Compact(names)
}

// Variable returns the -D property of that name, or else the environment variable.
func (c *Config) Variable(name string) (value string, set bool) { return c.loader.lookUp(name) }

// Warnings returns what was doubtful but not fatal, such as a reference to nothing. [Module] logs them.
func (c *Config) Warnings() []string { return c.snapshot().allWarnings() }

// Scrub returns text with the configuration's secrets, and any password in a URL,
// replaced by ***. It misses a secret of fewer than four characters.
func (c *Config) Scrub(text string) string {
	current := c.current.Load()
	text = current.scrub(text)
	if other := c.otherVersion.Load(); other != nil && other != current {
		text = other.scrub(text)
	}
	return text
}

// Value returns what stands at a path now. The empty path is the root.
//
// The caller is taken to keep what it reads, so a reload that changes it logs
// that a restart is needed. To only look, start from the root and use [Value.Key].
func (c *Config) Value(path string) Value {
	parsed := tree.ParsePath(path)
	if len(parsed) > 0 {
		c.note(parsed, fixedReader)
	}
	return c.snapshot().value(parsed)
}

// Sections returns the top-level values whose keys start with prefix, by key.
// As with [Config.Value], a reload that changes or adds one logs that a restart is needed.
// It exists for fxregistry, which finds its registries by it.
func (c *Config) Sections(prefix string) []Value {
	c.mu.Lock()
	if !slices.Contains(c.readers.prefixes, prefix) {
		c.readers.prefixes = append(c.readers.prefixes, prefix)
	}
	c.mu.Unlock()
	root := c.snapshot().value(nil)
	var sections []Value
	for _, key := range root.Keys() {
		if strings.HasPrefix(key, prefix) {
			sections = append(sections, root.Key(key))
		}
	}
	return sections
}

// Get decodes the section at a path once, by the rules of [Bind]. Use it where
// configuration decides what the graph holds.
func Get[T any](c *Config, path string, opts ...BindOption) (T, error) {
	parsed := tree.ParsePath(path)
	c.noteKept(parsed, reflect.TypeFor[T]())
	c.noteShape(keyOf[T](path, opts))
	return decodeSection[T](c.snapshot(), parsed, opts)
}

func decodeSection[T any](s *snapshot, path tree.Path, opts []BindOption) (T, error) {
	var value T
	section, err := s.section(path)
	if err != nil {
		return value, err
	}
	if err := section.Decode(&value, opts...); err != nil {
		return value, s.withMisspelling(path, err)
	}
	return value, nil
}
