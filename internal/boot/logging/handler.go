package logging

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
	"sync"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Options says where records go.
type Options struct {
	// Config returns the current configuration.
	Config func() Config
	// Scrub hides secrets in messages and attributes.
	Scrub  func(string) string
	Output io.Writer
	// Handler, if set, takes the place of Output and the configured format. Its own
	// level counts wherever the configuration sets none.
	Handler slog.Handler
}

// NewHandler returns a handler that filters by the level of each record's component.
func NewHandler(opts Options) slog.Handler {
	shared := &shared{Options: opts, text: opts.Handler, json: opts.Handler}
	if opts.Handler == nil {
		out, all := &lockedWriter{w: opts.Output}, &slog.HandlerOptions{Level: slog.Level(math.MinInt32)}
		shared.text, shared.json = slog.NewTextHandler(out, all), slog.NewJSONHandler(out, all)
	}
	return shared.derive("", nil)
}

// IsOurs reports whether h comes from [NewHandler].
func IsOurs(h slog.Handler) bool {
	_, ours := h.(*handler)
	return ours
}

// LeadsToPackageLog reports whether h ends in the handler that slog begins with.
// That writes through package log, so to make h the default would be a loop.
func LeadsToPackageLog(h slog.Handler) bool {
	if ours, ok := h.(*handler); ok {
		return ours.Handler != nil && LeadsToPackageLog(ours.Handler)
	}
	return fmt.Sprintf("%T", h) == "*slog.defaultHandler"
}

type shared struct {
	Options
	text, json slog.Handler
}

// step is a call to WithAttrs or WithGroup.
type step struct {
	attrs []slog.Attr
	group string
}

// handler holds its component apart from its other attributes, so that a later one replaces it.
type handler struct {
	*shared
	component      string
	steps          []step
	asText, asJSON func() slog.Handler
}

func (s *shared) derive(component string, steps []step) *handler {
	build := func(h slog.Handler) func() slog.Handler {
		return sync.OnceValue(func() slog.Handler {
			if component != "" {
				h = h.WithAttrs([]slog.Attr{slog.String(wiring.ComponentKey, component)})
			}
			for _, step := range steps {
				if step.group != "" {
					h = h.WithGroup(step.group)
				} else {
					h = h.WithAttrs(slices.Clone(step.attrs))
				}
			}
			return h
		})
	}
	return &handler{s, component, steps, build(s.text), build(s.json)}
}

func (h *handler) Enabled(ctx context.Context, level slog.Level) bool {
	config := h.Config()
	least, configured := config.levelOf(h.component)
	if !configured && h.Handler != nil {
		return h.Handler.Enabled(ctx, level)
	}
	return level >= least
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	component, grouped := h.component, slices.ContainsFunc(h.steps, func(s step) bool { return s.group != "" })
	var rest []slog.Attr
	for _, attr := range attrs {
		if attr.Key == wiring.ComponentKey && !grouped {
			component = attr.Value.String()
		} else {
			rest = append(rest, h.scrubbed(attr))
		}
	}
	return h.derive(component, append(slices.Clip(h.steps), step{attrs: rest}))
}

func (h *handler) WithGroup(name string) slog.Handler {
	if name == "" {
		return h
	}
	return h.derive(h.component, append(slices.Clip(h.steps), step{group: name}))
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	clean := slog.NewRecord(r.Time, r.Level, h.Scrub(r.Message), r.PC)
	for attr := range r.Attrs {
		clean.AddAttrs(h.scrubbed(attr))
	}
	if attrs := wiring.LogAttrs(ctx); len(attrs) > 0 {
		clean.AddAttrs(attrs...)
		if h.Handler != nil { // it may lead to another of ours
			ctx = wiring.WithoutLogAttrs(ctx)
		}
	}
	if h.Config().Format == "json" {
		return h.asJSON().Handle(ctx, clean)
	}
	return h.asText().Handle(ctx, clean)
}

// scrubbed leaves a value as it is, unless its text holds a secret.
func (h *handler) scrubbed(attr slog.Attr) slog.Attr {
	attr.Value = attr.Value.Resolve()
	switch attr.Value.Kind() {
	case slog.KindGroup:
		members := slices.Clone(attr.Value.Group())
		for i, member := range members {
			members[i] = h.scrubbed(member)
		}
		attr.Value = slog.GroupValue(members...)
	case slog.KindString, slog.KindAny:
		text := textOf(attr.Value)
		if clean := h.Scrub(text); clean != text {
			attr.Value = slog.StringValue(clean)
		}
	default:
	}
	return attr
}

func textOf(v slog.Value) string {
	if v.Kind() == slog.KindString {
		return v.String()
	}
	switch v := v.Any().(type) {
	case []byte:
		return string(v)
	case json.RawMessage:
		return string(v)
	default:
		return fmt.Sprintf("%+v", v) // unlike a call of Error, it survives a nil pointer
	}
}

// lockedWriter keeps the two formats' lines apart while a reload changes between them.
type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

func (l *lockedWriter) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.w.Write(p)
}
