package fxconf

import (
	"context"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Module provides the *[Config] and its [Stage], checks every binding, and reloads
// while the application runs. Give it to fx.New before other options. It logs to
// the graph's *slog.Logger, if there is one.
func Module(c *Config) fx.Option {
	reload := fx.Options()
	if c.loader.ScanPeriod > 0 || len(c.watchers()) > 0 || len(c.renewers()) > 0 {
		// A child module's invoke runs early. The hook then comes first, where it orders nothing.
		reload = fx.Module("fxconf", fx.Invoke(c.reloader))
	}
	return fx.Options(
		fx.Supply(c, c.Stage(), wiring.Reads(c.reads), wiring.UnreadKeys(c.likelyMistakes)),
		fx.Provide(func(found wiring.Findings) (checked, error) { return checked{}, found.Err() }),
		fx.Provide(func() wiring.Report { return wiring.Found(nil).With(c.describe) }),
		reload,
		fx.Invoke(c.attach, c.afterChecks),
	)
}

// checked stands for a configuration in which no check found a problem.
type checked struct{}

func (c *Config) attach(in wiring.OptionalLogger) {
	if in.Log != nil {
		c.log.Store(in.Log.With(wiring.ComponentKey, "fxconf"))
	}
	c.reloading.Lock()
	defer c.reloading.Unlock()
	c.logged = nil
	c.logWarnings()
}

// afterChecks logs the warnings that binding has brought.
func (c *Config) afterChecks(_ checked, found wiring.Findings) {
	for _, warning := range found.Warnings() {
		c.log.Load().Warn(warning)
	}
	c.reloading.Lock()
	defer c.reloading.Unlock()
	c.logWarnings()
}

func (c *Config) reloader(lc fx.Lifecycle) {
	var (
		cancel context.CancelFunc
		done   chan struct{}
	)
	lc.Append(fx.Hook{
		OnStart: func(ctx context.Context) error {
			ctx, cancel = context.WithCancel(context.WithoutCancel(ctx))
			ended := make(chan struct{})
			done = ended
			go func() {
				defer close(ended)
				c.follow(ctx)
			}()
			return nil
		},
		OnStop: func(ctx context.Context) error {
			// All that a reload does heeds the cancellation, but for the user's code in it.
			const maxWait = time.Second
			cancel()
			limited, release := context.WithTimeout(ctx, maxWait)
			defer release()
			select {
			case <-done:
			case <-limited.Done():
				c.log.Load().Warn("a reload is stuck in a listener, a check or a store, and is abandoned")
			}
			return nil
		},
	})
}
