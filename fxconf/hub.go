package fxconf

import (
	"context"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/reload"
)

// Reloads is exported only for fxkit's own packages, which take part in reloads through it.
// Its result is of an internal type. Applications use [Live] and [Config.OnReload].
func (c *Config) Reloads() reload.Hub[*Config, Value] { return hub{c.top} }

// hub implements [reload.Hub] for the Config that Load has returned.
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
