package fxbus

import (
	"fmt"
	"log/slog"
	"slices"
	"time"
)

const (
	defaultTimeout = 30 * time.Second
	defaultQueue   = 1024
)

// Option changes how messages are sent or handled. Given in another place than these, it is an error:
//
//	New                                       Timeout, Queue, Logger
//	NewEndpoint, NewTopic, Client, Collect    Prefix, Timeout
//	Handle, Subscribe, Serve, Subscribes      Prefix, Queue, OneAtATime, Inline, Override
type Option func(*settings)

type delivery uint8

const (
	concurrent delivery = iota
	oneAtATime
	inline
)

type settings struct {
	prefix   string
	timeout  time.Duration
	queue    int
	delivery delivery
	override bool
	log      *slog.Logger
}

func (s settings) with(opts []Option) settings {
	for _, opt := range opts {
		opt(&s)
	}
	return s
}

// only refuses the options that a place has no use for.
func (s settings) only(place string, allowed ...string) error {
	for _, o := range []struct {
		name, belongs string
		given         bool
	}{
		{"Prefix", "an endpoint, a topic or a subscription", s.prefix != ""},
		{"Timeout", "New, an endpoint, a topic or a client", s.timeout != 0},
		{"Queue", "New, Handle, Subscribe or Serve", s.queue != 0},
		{"OneAtATime", "Handle, Subscribe or Serve", s.delivery == oneAtATime},
		{"Inline", "Handle, Subscribe or Serve", s.delivery == inline},
		{"Override", "Handle, Subscribe or Serve", s.override},
		{"Logger", "New", s.log != nil},
	} {
		if o.given && !slices.Contains(allowed, o.name) {
			return fmt.Errorf("the option %s has no effect on %s; give it to %s", o.name, place, o.belongs)
		}
	}
	return nil
}

func (s settings) checkSending() error { return s.only("a sender", "Prefix", "Timeout") }

func (s settings) checkHandling() error {
	return s.only("a subscription", "Prefix", "Queue", "OneAtATime", "Inline", "Override")
}

// Prefix is put before the address of an endpoint, a topic or a handler, so that
// several implementations of one interface can be told apart.
func Prefix(prefix string) Option { return func(s *settings) { s.prefix = prefix } }

// Timeout limits a call, or a publication's wait for room. For [New] it is the default,
// 30 s, which a context's deadline replaces. For an endpoint, a topic or a client it always holds.
func Timeout(d time.Duration) Option { return func(s *settings) { s.timeout = max(d, 0) } }

// Queue bounds the messages that a subscription has accepted and not finished; for [New]
// it is the default, 1024. When it is full, a sender waits for room, and then gets [ErrFull].
func Queue(size int) Option { return func(s *settings) { s.queue = max(size, 0) } }

// OneAtATime has a subscription handle its calls and publications one after
// another, so that its state needs no lock. The subscriptions that [Serve] and [Subscribes]
// make with it for one value take turns with each other too, also across a restart.
//
// A handler that would wait for itself, directly or through other handlers in this process,
// gets [ErrDeadlock]. That is found from the context, so pass on the one that the handler got.
func OneAtATime() Option { return func(s *settings) { s.delivery = oneAtATime } }

// Inline runs a subscription's handlers on the sender's goroutine and with its context,
// which allocates nothing. There is then no queue and no default timeout.
func Inline() Option { return func(s *settings) { s.delivery = inline } }

// Override has a subscription take every call to its endpoints from their other handlers.
func Override() Option { return func(s *settings) { s.override = true } }

// Logger tells [New] where to log panics and the errors of subscribers. The default is slog's.
func Logger(log *slog.Logger) Option { return func(s *settings) { s.log = log } }
