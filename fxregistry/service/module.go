package service

import (
	"errors"
	"log/slog"
	"reflect"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Module provides the *[Supervisor] and hands it the application's lifecycle. Give it
// to fx.New itself, not to an fx.Module. It logs to the graph's *slog.Logger, if there is one.
//
// It takes [StartTimeout] and [StopTimeout], as the defaults of every service and hook.
func Module(timeouts ...Option) fx.Option {
	given := settings{}.with(timeouts)
	defaults := settings{startLimit: given.startLimit, stopLimit: given.stopLimit}
	defaults.StartSetting, defaults.StopSetting = given.StartSetting, given.StopSetting
	if !reflect.DeepEqual(given, defaults) {
		return fx.Error(errors.New("service.Module takes only StartTimeout and StopTimeout; give other options to service.Provide"))
	}
	return fx.Options(
		fx.Decorate(func(original fx.Lifecycle) (fx.Lifecycle, error) { return takeOver(original, defaults) }),
		fx.Provide(func(lc fx.Lifecycle) (*Supervisor, *fxgraph.Graph, supervision.Swapper, supervision.Services) {
			s := lc.(lifecycle).s
			return s, s.graph, swapper{s}, s.services
		}),
		// Not parameters of the constructor: a logger may itself need the lifecycle.
		fx.Invoke(func(s *Supervisor, in supervisorParams) {
			s.shutdowner, s.host = in.Shutdowner, in.Host
			if in.Log != nil {
				s.log.Store(in.Log.With(componentKey, "service"))
			}
		}),
	)
}

const componentKey = "component"

type supervisorParams struct {
	fx.In
	Shutdowner fx.Shutdowner
	Log        *slog.Logger      `optional:"true"`
	Host       *supervision.Host `optional:"true"`
}

func takeOver(original fx.Lifecycle, defaults settings) (fx.Lifecycle, error) {
	graph, err := fxgraph.Watch(original)
	if err != nil {
		return nil, err
	}
	s := &Supervisor{graph: graph, defaults: defaults, named: map[string]int{}, values: newValues(), byCall: map[*fxgraph.Call][]*unit{}}
	s.log.Store(slog.Default())
	// Two hooks, since fx calls OnStop only once the same hook's OnStart has succeeded.
	// This way fx's Stop can wait for the rollback of a start that fx gave up on.
	original.Append(fx.Hook{OnStop: s.stop})
	original.Append(fx.Hook{OnStart: s.start})
	return lifecycle{s}, nil
}
