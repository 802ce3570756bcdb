package service

import (
	"context"
	"fmt"
	"path"
	"runtime"
	"strings"
	"time"

	"go.uber.org/fx"
	"go.uber.org/fx/fxevent"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// lifecycle turns everyone else's hooks into units.
type lifecycle struct{ s *Supervisor }

func (l lifecycle) Append(hook fx.Hook) {
	var pcs [1]uintptr
	caller, _ := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])]).Next()
	u := &unit{settings: l.s.defaults, kind: kindHook, addedBy: l.s.graph.Running()}
	u.name = "hook of " + describeCaller(caller)
	u.start, u.stop = withEvents(hook, fxgraph.Unescape(caller.Function), l.s.graph.Events)
	if err := l.s.add(u); err != nil {
		l.s.log.Load().Warn("a lifecycle hook will not run", "hook", u.name, "error", err)
	}
}

func describeCaller(frame runtime.Frame) string {
	if strings.HasPrefix(frame.Function, "go.uber.org/fx.") {
		return "fx.Annotate"
	}
	if frame.Function == "" {
		return fmt.Sprintf("%s:%d", path.Base(frame.File), frame.Line)
	}
	return path.Base(frame.Function)
}

// withEvents returns a hook's functions, which tell fx's logger of each call as fx would.
func withEvents(hook fx.Hook, caller string, log fxevent.Logger) (start, stop step) {
	startName, stopName := fxgraph.HookNames(hook)
	if hook.OnStart != nil {
		start = func(ctx context.Context) error {
			log.LogEvent(&fxevent.OnStartExecuting{FunctionName: startName, CallerName: caller})
			began := time.Now()
			err := hook.OnStart(ctx)
			log.LogEvent(&fxevent.OnStartExecuted{FunctionName: startName, CallerName: caller, Runtime: time.Since(began), Err: err})
			return err
		}
	}
	if hook.OnStop != nil {
		stop = func(ctx context.Context) error {
			log.LogEvent(&fxevent.OnStopExecuting{FunctionName: stopName, CallerName: caller})
			began := time.Now()
			err := hook.OnStop(ctx)
			log.LogEvent(&fxevent.OnStopExecuted{FunctionName: stopName, CallerName: caller, Runtime: time.Since(began), Err: err})
			return err
		}
	}
	return start, stop
}
