package fxconf

import (
	"reflect"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/resolve"
	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/schema"
)

func (c *Config) note(path tree.Path, kind reader) {
	c.mu.Lock()
	c.readers.add(path, kind)
	c.mu.Unlock()
	if c != c.top { // a scope is replaced when what it has kept changes
		c.top.note(path, liveReader)
	}
}

// noteKept records that the section at a path was decoded into a value that will not follow reloads.
func (c *Config) noteKept(path tree.Path, as reflect.Type) {
	c.note(path, fixedReader)
	c.mu.Lock()
	defer c.mu.Unlock()
	if name := path.String(); len(c.readers.kept) < maxReaders && !slices.Contains(c.readers.kept[name], as) {
		c.readers.kept[name] = append(c.readers.kept[name], as)
	}
}

func (c *Config) noteShape(key bindingKey) {
	c = c.top
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.readers.shapes) < maxReaders {
		c.readers.shapes[key] = true
	}
}

// reader is how a path is read. One fixed reader is enough to make a change need a restart.
type reader uint8

const (
	liveReader reader = iota + 1
	fixedReader
)

// A program that asks for ever new paths must not grow the record without end.
const maxReaders = 100_000

// readers records who reads which part of the configuration.
type readers struct {
	paths    map[string]reader
	prefixes []string
	shapes   map[bindingKey]bool
	// kept holds, by path, the types of the values that were decoded once.
	kept map[string][]reflect.Type
	// aboveFixed holds the sections that have a fixed reader somewhere inside.
	aboveFixed map[string]bool
}

func newReaders() readers {
	return readers{paths: map[string]reader{}, shapes: map[bindingKey]bool{}, kept: map[string][]reflect.Type{}, aboveFixed: map[string]bool{}}
}

func (r *readers) add(path tree.Path, kind reader) {
	name := path.String()
	if len(r.paths) >= maxReaders || r.paths[name] >= kind {
		return
	}
	r.paths[name] = kind
	for i := 1; i < len(path) && kind == fixedReader; i++ {
		r.aboveFixed[path[:i].String()] = true
	}
}

// stale reports whether a change at the path leaves some reader with the old value.
func (r *readers) stale(path tree.Path) bool {
	for i := range len(path) + 1 {
		if slices.ContainsFunc(r.kept[path[:i].String()], func(t reflect.Type) bool { return holds(t, path[i:]) }) {
			return true
		}
	}
	return r.of(path) == fixedReader || r.aboveFixed[path.String()]
}

// holds reports whether decoding into the type copies what stands at a path inside the section.
// A [Value] does not count: it is there to be decoded later, perhaps by a [Live].
func holds(t reflect.Type, path tree.Path) bool {
	switch {
	case t == reflect.TypeFor[Value]():
		return false
	case t.Kind() == reflect.Pointer:
		return holds(t.Elem(), path)
	case len(path) == 0 || schema.IsLeaf(t):
		return true
	case t.Kind() == reflect.Map:
		return holds(t.Elem(), path[1:])
	case t.Kind() == reflect.Struct:
		return slices.ContainsFunc(schema.Fields(t), func(f schema.Field) bool { return f.Matches(path[0]) && holds(f.Type, path[1:]) })
	}
	return true
}

// of returns the kind of the closest reader of a path, or 0.
func (r *readers) of(path tree.Path) reader {
	for i := len(path); i >= 0; i-- {
		if kind := r.paths[path[:i].String()]; kind != 0 {
			return kind
		}
	}
	if len(path) > 0 && slices.ContainsFunc(r.prefixes, func(p string) bool { return strings.HasPrefix(path[0], p) }) {
		return fixedReader
	}
	return 0
}

// reads reports whether a value at the path would reach the application: a
// binding or a reader covers it, or some layer other than an override sets it.
// It catches an override that is misspelled.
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
	s := c.snapshot()
	if len(parsed) > 0 && slices.Contains([]string{"modules", "defaultModules", "requiredModules", "env", "sys", "_mask"}, parsed[0]) {
		return true
	}
	if slices.ContainsFunc(s.layers[:len(s.layers)-len(c.loader.overrides)], func(l layer) bool { return len(tree.Definitions(l.root, parsed)) > 0 }) {
		return true
	}
	return slices.ContainsFunc(s.targets(), func(target tree.Path) bool { return target.HasPrefix(parsed) || parsed.HasPrefix(target) })
}

// targets returns the paths that references point at.
func (s *snapshot) targets() []tree.Path {
	r := resolve.New(s.merged, s.loader.variables())
	r.Root()
	return r.Targets
}
