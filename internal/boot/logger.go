package boot

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/internal/boot/logging"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

func loggerKey() ctor.Key { return ctor.KeyFor[*slog.Logger]("") }

// adoptLogger returns the invoke that sends fxkit's lines to the application's own logger, if it
// has one. That comes before any other invoke, so fxkit has logged nothing yet.
func (a *App) adoptLogger(s *assembly) fx.Option {
	provided := s.written.Provides(loggerKey())
	if !provided && !s.written.Decorates(loggerKey()) {
		s.events.connect(a.Log)
		return fx.Options()
	}
	return fx.Invoke(func(theirs *slog.Logger, graph *fxgraph.Graph) error {
		if theirs == nil {
			return errors.New("the application's *slog.Logger is nil; provide a logger, or none at all")
		}
		a.Log = theirs
		if !logging.IsOurs(theirs.Handler()) { // levels and the scrubbing of secrets still apply
			opts := a.logOptions
			opts.Handler = theirs.Handler()
			if provided && a.logOptions.Handler != nil {
				opts.Handler = slog.NewMultiHandler(theirs.Handler(), a.logOptions.Handler)
			}
			a.Log, a.LogFromGraph = slog.New(logging.NewHandler(opts)), true
		}
		if a.OnLog != nil && provided { // a decorator may well wrap the default logger
			a.OnLog(a.Log)
		}
		s.events.connect(a.Log)
		return graph.Override(loggerKey(), a.Log)
	})
}

// eventLog logs fx's events at debug level. It holds the events of the construction until it is known where they go.
type eventLog struct {
	mu     sync.Mutex
	target fxevent.Logger
	held   []fxevent.Event
}

func (l *eventLog) LogEvent(event fxevent.Event) {
	l.mu.Lock()
	target := l.target
	if target == nil {
		l.held = append(l.held, event)
	}
	l.mu.Unlock()
	if target != nil {
		target.LogEvent(event)
	}
}

func (l *eventLog) connect(log *slog.Logger) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.target != nil {
		return
	}
	l.target = fxevent.NopLogger
	log = log.With(wiring.ComponentKey, "fx")
	if log.Enabled(context.Background(), slog.LevelDebug) {
		target := &fxevent.SlogLogger{Logger: log}
		target.UseLogLevel(slog.LevelDebug)
		target.UseErrorLevel(slog.LevelDebug) // they are returned too, and shown without fx's stack traces
		l.target = target
	}
	for _, event := range l.held {
		l.target.LogEvent(event)
	}
	l.held = nil
}
