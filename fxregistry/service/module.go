package service

import (
	"errors"
	"fmt"
	"log/slog"
	"path"
	"reflect"
	"runtime"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/extend"
	"github.com/fxkit/fxkit/internal/fxgraph"
)

// Module provides the *[Supervisor] and hands it the application's lifecycle. Give it
// to fx.New itself, not to an fx.Module. It logs to the graph's *slog.Logger, if there is one.
//
// It takes [StartTimeout] and [StopTimeout], as the defaults of every service and hook.
func Module(timeouts ...Option) fx.Option {
	given := settings{}.with(timeouts)
	defaults := settings{startLimit: given.startLimit, stopLimit: given.stopLimit}
	if !reflect.DeepEqual(given, defaults) {
		return fx.Error(errors.New("service.Module takes only StartTimeout and StopTimeout; give other options to service.Provide"))
	}
	return fx.Options(
		fx.Decorate(func(original fx.Lifecycle) (fx.Lifecycle, error) { return takeOver(original, defaults) }),
		fx.Provide(func(lc fx.Lifecycle) *Supervisor { return lc.(lifecycle).s }),
		// Not parameters of the constructor: a logger may itself need the lifecycle.
		fx.Invoke(func(s *Supervisor, in surroundings) {
			s.shutdowner, s.patient = in.Shutdowner, in.Patient != nil
			if in.Log != nil {
				s.log.Store(in.Log.With(componentKey, "service"))
			}
		}),
	)
}

const componentKey = "component"

type surroundings struct {
	fx.In
	Shutdowner fx.Shutdowner
	Log        *slog.Logger    `optional:"true"`
	Patient    *extend.Patient `optional:"true"`
}

func takeOver(original fx.Lifecycle, defaults settings) (fx.Lifecycle, error) {
	graph, err := fxgraph.Watch(original)
	if err != nil {
		return nil, err
	}
	s := &Supervisor{graph: graph, defaults: defaults, named: map[string]int{}, values: newValues()}
	s.log.Store(slog.Default())
	// Two hooks, since fx calls OnStop only once the same hook's OnStart has succeeded.
	// This way fx's Stop can wait for the rollback of a start that fx gave up on.
	original.Append(fx.Hook{OnStop: s.stop})
	original.Append(fx.Hook{OnStart: s.start})
	return lifecycle{s}, nil
}

// lifecycle turns everyone else's hooks into units.
type lifecycle struct{ s *Supervisor }

func (l lifecycle) Append(hook fx.Hook) {
	u := &unit{settings: l.s.defaults, kind: kindHook, addedBy: l.s.graph.Running(), start: hook.OnStart, stop: hook.OnStop}
	u.name = "hook of " + appender()
	if err := l.s.add(u); err != nil {
		l.s.log.Load().Warn("a lifecycle hook will not run", "hook", u.name, "error", err)
	}
}

// appender names the function that called Append, looking past fx's own annotations.
func appender() string {
	var pcs [8]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(3, pcs[:])])
	frame, _ := frames.Next()
	if strings.HasPrefix(frame.Function, "go.uber.org/fx.") {
		return "fx.Annotate"
	}
	if frame.Function == "" {
		return fmt.Sprintf("%s:%d", path.Base(frame.File), frame.Line)
	}
	return path.Base(frame.Function)
}
