package fxbus

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Subscribes declares a service's handlers, as one subscription. It is an option for service.Provide
// and fxregistry.Supervise. The service must be a T, and needs none of Start, Run and Stop.
//
// The handlers are called only while the service runs. Publications that come before it has started, or
// during a restart, wait in its queue. When the application stops, it is drained after the services
// that take the bus have stopped, apart from those that it waits for itself, and before its own Stop.
func Subscribes[T any](handlers func(T) []Handler, opts ...Option) service.Option {
	declare := func(svc *supervision.Service) (supervision.Subscription, error) {
		value, ok := svc.Value.(T)
		if !ok || handlers == nil {
			return supervision.Subscription{}, fmt.Errorf("fxbus.Subscribes needs a function that takes the service, a %T; this one is a %s",
				svc.Value, reflect.TypeOf(handlers))
		}
		bus, source, err := fxgraph.Resolve[*Bus](svc.Graph)
		if err != nil {
			return supervision.Subscription{}, fmt.Errorf("it subscribes on the bus, which fxbus.Module provides: %w", err)
		}
		s, err := bus.newSubscription(handlers(value), opts)
		if err != nil {
			return supervision.Subscription{}, err
		}
		s.declared = true
		s.owned.Store(true)
		if s.delivery == oneAtATime {
			s.lane = sharedLane(svc)
		}
		supervised := s.supervised(s.open, s.drain)
		supervised.Broker = source
		return supervised, wiring.Join(s.register())
	}
	fits := func(value any) bool {
		_, ok := value.(T)
		return ok
	}
	return supervision.Option[service.Option](func(s *supervision.Settings) {
		s.Subscriptions = append(s.Subscriptions, supervision.Declaration{Fits: fits, Needs: reflect.TypeFor[*Bus](), Subscribe: declare})
	})
}

func (s *Subscription) supervised(open func() error, drain func(context.Context) error) supervision.Subscription {
	return supervision.Subscription{Open: open, Drain: drain, AwaitSenders: s.awaitSenders, Retire: s.retire, ExpectSuccessor: s.expectSuccessor, Handle: s}
}

func sharedLane(svc *supervision.Service) *lane {
	if svc.Shared == nil {
		svc.Shared = new(lane)
	}
	return svc.Shared.(*lane)
}

// supervisedBy has the supervisor order the bus's subscriptions, and returns the option for the bus itself.
func (b *Bus) supervisedBy(supervisor *service.Supervisor) service.Option {
	b.adopt = func(s *Subscription) bool {
		open := func() error {
			if err := s.open(); !errors.Is(err, ErrStopped) { // else the bus opens it as it starts
				return err
			}
			return nil
		}
		return supervisor.Add(supervision.Manual{
			Name:         "the subscription to " + s.consumers[0].spec.name,
			Subscription: s.supervised(open, s.pauseOrDrain),
		}) == nil
	}
	broker := &supervision.Broker{Settle: b.backlog.wait, HasUnowned: b.backlog.hasUnowned, StopUnowned: b.stopUnowned, Handover: b.beginHandover}
	return supervision.Option[service.Option](func(s *supervision.Settings) { s.Broker, s.Warnings = broker, b.unserved })
}

func (b *Bus) stopUnowned(ctx context.Context) error {
	return b.forAll(func(s *Subscription) error {
		if s.owned.Load() {
			return nil
		}
		return s.suspend(ctx)
	})
}
