package logging

import (
	"context"
	"io"
	"log/slog"
	"math"
	"slices"
	"sync"

	"github.com/fxkit/fxkit/internal/wiring"
)

// Options says where records go.
type Options struct {
	// Config returns the current configuration.
	Config func() Config
	// Scrub hides secrets in errors, and in the messages of warnings and worse.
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
	risky := r.Level >= slog.LevelWarn
	for attr := range r.Attrs {
		risky = risky || errorIn(attr) != nil
	}
	if risky {
		clean := slog.NewRecord(r.Time, r.Level, h.Scrub(r.Message), r.PC)
		for attr := range r.Attrs {
			clean.AddAttrs(h.scrubbed(attr))
		}
		r = clean
	}
	if attrs := wiring.LogAttrs(ctx); len(attrs) > 0 {
		r = r.Clone()
		r.AddAttrs(attrs...)
	}
	if h.Config().Format == "json" {
		return h.asJSON().Handle(ctx, r)
	}
	return h.asText().Handle(ctx, r)
}

func errorIn(attr slog.Attr) error {
	if attr.Value.Kind() != slog.KindAny {
		return nil
	}
	err, _ := attr.Value.Any().(error)
	return err
}

func (h *handler) scrubbed(attr slog.Attr) slog.Attr {
	if errorIn(attr) != nil {
		text := attr.Value.String() // unlike Error, it survives a nil pointer
		if clean := h.Scrub(text); clean != text {
			return slog.String(attr.Key, clean)
		}
	}
	return attr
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
