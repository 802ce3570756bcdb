package fxconf

import (
	"context"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Reloads is for fxkit's own packages, which take part in reloads through it.
func (c *Config) Reloads() reload.Hub[*Config, Value] { return hub{c.top} }

type hub struct{ *Config }

type participant = func(context.Context, *reload.Candidate[Value]) (reload.Change, error)

func (h hub) Join(first bool, prepare participant) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if first {
		h.participants = slices.Concat([]participant{prepare}, h.participants)
	} else {
		h.participants = append(slices.Clip(h.participants), prepare)
	}
}

func (h hub) Follow(path string) { h.note(tree.ParsePath(path), liveReader) }

func (h hub) Repeat(ctx context.Context, purpose any) error {
	select {
	case h.turn <- struct{}{}:
		defer func() { <-h.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	h.reloading.Lock()
	defer h.reloading.Unlock()
	return h.repeat(ctx, purpose)
}

func (h hub) NewScope(root Value) reload.Scope[*Config, Value] {
	c := &Config{shared: h.shared, top: h.Config, byKey: map[bindingKey]binding{}, readers: newReaders()}
	if root.snapshot != h.current.Load() {
		c.pinned.Store(root.snapshot)
	}
	return scope{c}
}

// scope is a Config with bindings and readers of its own.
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
	return wiring.Join(t.ask(touched)...)
}
