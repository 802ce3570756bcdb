package service

import (
	"context"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// Option changes how a service is supervised.
type Option func(*settings)

type settings struct {
	name                  string
	after                 []string
	phase                 Phase
	startLimit, stopLimit time.Duration
	restart               *RestartPolicy
	nonCritical           bool
	signalsReady          bool
	private               bool
	attach                []func() (detach step, _ error)
	// provided is set by Provide, and providedAs by ProvidedAs.
	provided   bool
	providedAs *ctor.Key

	supervision.Settings
}

func (s settings) with(opts []Option) settings {
	for _, opt := range opts {
		opt(&s)
	}
	return s
}

// Named names the service. The default is its Go type, such as "main.Orders".
// Where several have one name, the second is shown as "name#2", and so on.
func Named(name string) Option { return func(s *settings) { s.name = name } }

// After makes the service depend on the named ones, where the graph
// cannot show it, as with a table that another service fills.
func After(names ...string) Option {
	return func(s *settings) { s.after = append(slices.Clip(s.after), names...) }
}

// StartTimeout limits the service's start. The deadline of fx's Start applies too.
func StartTimeout(d time.Duration) Option {
	return func(s *settings) { s.startLimit, s.StartSetting = d, "service.StartTimeout" }
}

// StopTimeout limits the service's stop; after that it is reported and abandoned.
// The grace period applies too: the deadline of fx's Stop, or else fx.StopTimeout.
func StopTimeout(d time.Duration) Option {
	return func(s *settings) { s.stopLimit, s.StopSetting = d, "service.StopTimeout" }
}

// Private has [Provide] keep the constructor's results within its fx.Module, as fx.Private does.
func Private() Option { return func(s *settings) { s.private = true } }

// NonCritical makes the service's failure degrade health rather than end the
// application. Its dependants wait for its first attempt to start, and go on if that fails.
func NonCritical() Option { return func(s *settings) { s.nonCritical = true } }

// Critical undoes an earlier [NonCritical].
func Critical() Option { return func(s *settings) { s.nonCritical = false } }

// SignalsReady makes the service count as starting until its Run calls [Ready].
func SignalsReady() Option { return func(s *settings) { s.signalsReady = true } }

// ProvidedAs tells [Supervisor.Add] which constructor is calling it: the one that
// provides T under the fx name, which may be empty. It is an error if none does.
func ProvidedAs[T any](name string) Option {
	return func(s *settings) { s.providedAs = &ctor.Key{Type: reflect.TypeFor[T](), Name: name} }
}

// WhileRunning offers something for just as long as the service is running, such as
// its handlers on a bus. attach is called once the service is ready and before its
// dependants start, and again after each restart. It counts as a part of the start.
//
// detach is called when the service fails, or before its Run is cancelled and its Stop
// called. It gets the grace period, or half of the service's [StopTimeout].
//
// With this option a value needs none of Start, Run and Stop.
func WhileRunning(attach func() (detach func(context.Context) error, _ error)) Option {
	return func(s *settings) { s.attach = append(slices.Clip(s.attach), attach) }
}

// Restart has a service that fails stopped and, after a pause, started again.
// It does not cover a critical service's first start, whose failure is the application's.
func Restart(policy RestartPolicy) Option {
	const (
		backoff, maxBackoff = 100 * time.Millisecond, 30 * time.Second
		budget, window      = 5, time.Minute
	)
	if policy.Backoff <= 0 {
		policy.Backoff = backoff
	}
	if policy.MaxBackoff <= 0 {
		policy.MaxBackoff = max(maxBackoff, policy.Backoff)
	}
	if policy.Budget == 0 {
		policy.Budget = budget
	}
	if policy.Window <= 0 {
		policy.Window = window
	}
	return func(s *settings) { s.restart = &policy }
}

// NoRestart undoes an earlier [Restart].
func NoRestart() Option { return func(s *settings) { s.restart = nil } }

// RestartPolicy says how a service is restarted. Its zero value gives the defaults.
type RestartPolicy struct {
	// Backoff is the pause before the first restart. It doubles for each restart in
	// a row, and each pause is shortened at random by up to half. Default: 100 ms.
	Backoff time.Duration `json:"backoff" validate:"gte=0"`
	// MaxBackoff caps the pause. Default: 30 s.
	MaxBackoff time.Duration `json:"maxBackoff" validate:"gte=0"`
	// Budget is how many restarts in a row are allowed. The failure after that is
	// treated as if there were no policy. Negative means no limit. Default: 5.
	Budget int `json:"budget"`
	// Window is how long the service must run for the budget and the pause to start afresh. Default: 1 min.
	Window time.Duration `json:"window" validate:"gte=0"`
	// Dependants has the services that depend on it stopped before it, and started again after it.
	Dependants bool `json:"dependants"`
}

func (p *RestartPolicy) allows(restarts int) bool {
	return p != nil && (p.Budget < 0 || restarts < p.Budget)
}

func (p *RestartPolicy) pause(restarts int) time.Duration {
	d := p.MaxBackoff
	if p.Backoff <= d>>restarts {
		d = p.Backoff << restarts
	}
	return d - rand.N(d/2+1)
}
