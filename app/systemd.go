package app

import (
	"context"
	"log/slog"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// notify tells systemd, if that has started the process.
func (p *program) notify(log *slog.Logger, state string) {
	if !p.ownsProcess {
		return
	}
	if _, err := daemon.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

// feedWatchdog goes on until ctx ends, and falls silent while the application is not alive.
func (p *program) feedWatchdog(ctx context.Context, supervisor *service.Supervisor, log *slog.Logger) {
	limit, _ := daemon.SdWatchdogEnabled(false) // 0 if it is unset, or is not a number
	if limit == 0 || !p.ownsProcess {
		return
	}
	for tick := time.Tick(limit / 3); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			if supervisor.Liveness(ctx).OK {
				p.notify(log, daemon.SdNotifyWatchdog)
			}
		}
	}
}
