package boot

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// Start starts the application. If that fails or ctx ends, it returns once all is stopped again.
func (a *App) Start(ctx context.Context) error {
	// The hooks' contexts outlast the start. As in fx, a signal that comes later does not end them.
	starting, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	unlink := context.AfterFunc(ctx, func() { cancel(context.Cause(ctx)) })
	if ctx.Err() != nil {
		cancel(context.Cause(ctx))
	}
	err := a.Fx.Start(starting)
	unlink()
	if err == nil {
		return nil
	}
	stopErr := a.Stop()
	if stopErr != nil {
		return stopErr
	}
	return err
}

// Stop stops the application within the grace period. Its error includes the failure that made it stop.
func (a *App) Stop() error {
	grace := a.Fx.StopTimeout()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	err := a.Fx.Stop(ctx)
	ctx, cancel = context.WithTimeout(context.Background(), Overtime)
	defer cancel()
	if a.Supervisor.Wait(ctx) == nil {
		if cause := a.Supervisor.Err(); cause != nil || errors.Is(err, context.DeadlineExceeded) {
			return cause
		}
		return err
	}
	var stuck []string
	for _, s := range a.Supervisor.Snapshot() {
		if s.State != service.StateNew && s.State != service.StateTerminated && s.State != service.StateFailed {
			stuck = append(stuck, fmt.Sprintf("%s (%s)", s.Name, s.State))
		}
	}
	return errors.Join(a.Supervisor.Err(), fmt.Errorf("not stopped within the grace period of %s: %s", grace, strings.Join(stuck, ", ")))
}
