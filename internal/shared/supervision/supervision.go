// Package supervision is what fxkit's own packages can tell the supervisor beyond its public options.
package supervision

import (
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/fxkit/fxkit/internal/shared/fxgraph"
)

// Settings is the part of a service's settings that only [Option] reaches.
type Settings struct {
	Subscriptions []Declaration
	// Broker is set on the service that carries messages.
	Broker *Broker
	// StartSetting and StopSetting name what sets its timeouts, for the error when one has passed.
	StartSetting, StopSetting string
	// Warnings, which may be nil, is called once the application has been constructed.
	Warnings func() []string
	// Finished, which may be nil, is called when its Run and its goroutines have all returned nil by themselves.
	Finished func()
	// Runner, if set, has the Start, Run and Stop that are called in place of the value's.
	Runner any
	// Unlimited says that no default takes the place of a start timeout of 0.
	Unlimited bool
	// Generation is 0 unless the service may be replaced while the application runs.
	Generation int
	// Rebuild, if set, takes the place of starting the same value again.
	Rebuild *Rebuild
	// RunsInputs is set if it starts and stops the values that its constructor takes.
	RunsInputs bool
}

// Declaration is a subscription that a service is to have.
type Declaration struct {
	// Fits tells which of a constructor's results it is meant for.
	Fits func(value any) bool
	// Needs is what Subscribe gets from the graph.
	Needs reflect.Type
	// Subscribe is called as the service is added, from within its constructor.
	Subscribe func(*Service) (Subscription, error)
}

// Extension returns s. It is how [Option] finds the Settings in the supervisor's unexported type.
func (s *Settings) Extension() *Settings { return s }

// Option returns a service.Option, which is O, that edits the settings.
func Option[O ~func(*S), S any, P interface {
	*S
	Extension() *Settings
}](edit func(*Settings),
) O {
	return func(s *S) { edit(P(s).Extension()) }
}

// SettingsOf applies options, which are O.
func SettingsOf[O ~func(*S), S any, P interface {
	*S
	Extension() *Settings
}](opts ...O,
) Settings {
	var all S
	Join(opts...)(&all)
	return *P(&all).Extension()
}

// Join returns one option that does what they all do.
func Join[O ~func(*S), S any](opts ...O) O {
	return func(s *S) {
		for _, opt := range opts {
			opt(s)
		}
	}
}

// Service is a supervised value, as its subscriptions see it.
type Service struct {
	Value any
	Graph *fxgraph.Graph
	// Shared is theirs, for what they have in common.
	Shared any
}

// Subscription receives messages for as long as a service runs. Its methods may be called any number of times.
type Subscription struct {
	// Broker is the call that made the broker, which starts before the service.
	Broker *fxgraph.Call
	// Open lets messages in, and does not block.
	Open func() error
	// Drain stops letting messages in, and waits for the messages that are being handled.
	Drain func(context.Context) error
	// AwaitSenders waits for the backlog of other subscriptions whose handlers have been seen to send to this one.
	AwaitSenders func(context.Context)
	// Retire says that Open will not be called again before the application's next
	// start, and does not block. Its error counts the messages that were waiting for it.
	Retire func() error
	// ExpectSuccessor has calls wait, once it is closed, until the [Handover] that is under way has switched. It does not block.
	ExpectSuccessor func()
	// Handle is the broker's own value for it.
	Handle any
}

// Manual is a value for Supervisor.Add: a subscription that the function which fx is calling has made
// by hand. It is drained before that function's services stop, and those that the function takes.
type Manual struct {
	Name string
	Subscription
}

// Broker lets services reach each other without depending on each other, so the graph alone cannot order them.
type Broker struct {
	// Settle waits for the publications that have been accepted, and for those that their handlers make.
	Settle func(context.Context)
	// HasUnowned reports whether any of them is for a subscription that the supervisor knows nothing of.
	HasUnowned func() bool
	// StopUnowned ends those subscriptions.
	StopUnowned func(context.Context) error
	// Handover begins to replace subscriptions with others, which have been made and get no message yet.
	Handover func(leaving, coming []Owned) Handover
}

// Services yields the name and the value of each service that users see. service.Module provides it.
type Services func(yield func(name string, value any) bool)

// Discarder is a service whose constructor has taken something that only its Stop would release.
type Discarder interface {
	// Discard is called when it is certain that the service will not be started again, whether or not it has been.
	Discard(Unused)
}

// Unused keeps a user's method Discard from being taken for a [Discarder]'s.
type Unused struct{}

// ErrRetired marks the refusal of a message because its receiver has stopped for good.
// While the application stops, a service that returns nothing else has not failed.
var ErrRetired = errors.New("its subscriber has stopped")

// Host is in the graph when app or fxtest runs the application. They go on waiting for the supervisor
// after fx's deadline, so no part of the grace period need be kept back.
type Host struct {
	// StartLimit bounds the whole start, but for 0. It stands in for a deadline on fx's Start.
	StartLimit time.Duration
	// GraceSetting names what sets the grace period.
	GraceSetting string
}
