package app

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/boot"
	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// The log's handler may be the user's, and its output a pipe that is full. Neither may keep the application from stopping.
const (
	logTimeout      = 250 * time.Millisecond
	finalLogTimeout = 2 * time.Second
	// exitTime is more than all that may follow the grace period.
	exitTime = boot.Overtime + 2*finalLogTimeout
)

func (p *program) run(ctx context.Context, a *boot.App) (int, error) {
	began := time.Now()
	if p.command.work != nil {
		a.Only = fx.Options(append(p.extra, p.job.service())...)
	}
	err := a.Build(p.options(a.Conf))
	log := a.Log.With(wiring.ComponentKey, "app")
	if err != nil && a.LogFromGraph && log.Enabled(ctx, slog.LevelError) {
		return exit(log, exitFailure, err)
	}
	if err != nil {
		return exitFailure, err
	}
	// A command has output of its own.
	progress := slog.LevelInfo
	if p.command.work != nil && !p.longRunning {
		progress = slog.LevelDebug
	}
	p.stopTimeout.Store(int64(a.Fx.StopTimeout() + exitTime))
	dump(ctx, a, log)
	if err := a.Start(ctx); err != nil {
		if ctx.Err() != nil && errtree.Only(err, context.Canceled) {
			callback.Within(finalLogTimeout, func() { log.Info("start cancelled") })
			return exit(log, exitClean, p.unfinished())
		}
		return exit(log, exitFailure, err)
	}
	callback.Within(logTimeout, func() { log.Log(ctx, progress, "started", summary(a, time.Since(began))...) })
	callback.Within(logTimeout, func() { p.notify(log, daemon.SdNotifyReady) })
	status := p.await(ctx, a, log)
	callback.Within(logTimeout, func() {
		p.notify(log, daemon.SdNotifyStopping)
		log.Log(ctx, progress, "stopping")
	})
	stopping := time.Now()
	if err := a.Stop(); err != nil {
		return exit(log, status, err)
	}
	callback.Within(finalLogTimeout, func() { log.Log(ctx, progress, "stopped", "took", time.Since(stopping).Round(time.Millisecond)) })
	return exit(log, status, p.unfinished())
}

// exit logs an error, which makes a clean status that of a failure.
func exit(log *slog.Logger, status int, err error) (int, error) {
	if err == nil {
		return status, nil
	}
	callback.Within(finalLogTimeout, func() { log.Error("exiting", "error", err) })
	return cmp.Or(status, exitFailure), nil
}

// await returns when it is time to stop, with the status that was asked for.
func (p *program) await(ctx context.Context, a *boot.App, log *slog.Logger) int {
	running, cancel := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer callback.Within(logTimeout, helpers.Wait) // a reload may be stuck in a listener
	defer cancel()
	helpers.Go(func() { p.feedWatchdog(running, a.Supervisor, log) })
	helpers.Go(func() {
		for {
			select {
			case <-running.Done():
				return
			case <-p.hangups:
				log.Info("reloading the configuration")
				_ = a.Conf.Reload(running) // it logs its error
			}
		}
	})
	requests := a.Fx.Wait() // before the job runs, so that the first of its requests is the one that is kept
	p.job.release()
	select {
	case <-ctx.Done():
		return exitClean
	case request := <-requests:
		return request.ExitCode
	}
}

func dump(ctx context.Context, a *boot.App, log *slog.Logger) {
	level := slog.LevelDebug
	if a.Settings.DumpConfig {
		level = slog.LevelInfo
	}
	if log.Enabled(ctx, level) {
		log.Log(ctx, level, "configuration", "config", document(a.Conf.Value("").String()))
	}
}

// document is JSON that a JSON log holds as it is, and a text log as a string.
type document string

func (d document) MarshalJSON() ([]byte, error) { return []byte(d), nil }

func summary(a *boot.App, took time.Duration) []any {
	attrs := []any{"took", took.Round(time.Millisecond), "version", a.Program.Version, "stage", a.Conf.Stage()}
	if name := a.Conf.Environment(); name != "" {
		attrs = append(attrs, "environment", name)
	}
	if modules := a.Conf.Modules(); len(modules) > 0 {
		attrs = append(attrs, "modules", strings.Join(modules, ", "))
	}
	const worthNaming, most = 10 * time.Millisecond, 3
	slow := slices.DeleteFunc(a.Supervisor.Snapshot(), func(s service.Status) bool { return s.StartTook < worthNaming })
	slices.SortStableFunc(slow, func(a, b service.Status) int { return cmp.Compare(b.StartTook, a.StartTook) })
	var names []string
	for _, s := range slow[:min(len(slow), most)] {
		names = append(names, s.Name+" "+s.StartTook.Round(time.Millisecond).String())
	}
	if len(names) > 0 {
		attrs = append(attrs, "slowest", strings.Join(names, ", "))
	}
	return attrs
}
