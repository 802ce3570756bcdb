package fxconf

import (
	"slices"

	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// scope implements [reload.Scope]. It is a Config with bindings and readers of its own, for one value that
// a registry may replace. Its readers tell whether a change makes that value stale, and its bindings take
// part in a transaction only if the value is kept.
//
// The scope of a value that a transaction builds is pinned to the candidate version, so that the
// constructor reads the new configuration while the rest of the application still reads the old.
type scope struct{ c *Config }

func (s scope) Config() *Config { return s.c }

func (s scope) Adopt() { s.c.pinned.Store(nil) }

func (s scope) Close() {
	s.c.mu.Lock()
	defer s.c.mu.Unlock()
	for _, cancel := range s.c.cancels {
		cancel()
	}
	s.c.cancels = nil
}

func (s scope) Stale(*reload.Candidate[Value]) string {
	c, t := s.c, s.c.transaction
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, kind := range c.readers.paths {
		if kind != fixedReader {
			continue
		}
		for _, path := range t.changesAround(name) {
			if c.readers.stale(path) {
				return path.String()
			}
		}
		if t.defaultsDiffer(name) {
			return name
		}
	}
	if len(c.readers.prefixes) == 0 {
		return ""
	}
	if i := slices.IndexFunc(t.changed, c.readers.stale); i >= 0 {
		return t.changed[i].String()
	}
	return ""
}

func (s scope) Keep(*reload.Candidate[Value]) error {
	t := s.c.transaction
	s.c.mu.Lock()
	bindings := s.c.bindings
	s.c.mu.Unlock()
	touched := slices.DeleteFunc(slices.Clone(bindings), func(b binding) bool {
		name := b.at().String()
		return len(t.changesAround(name)) == 0 && !t.defaultsDiffer(name)
	})
	return wiring.Join(t.prepareBindings(touched)...)
}
