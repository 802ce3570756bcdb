package fxbus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

// The bus's own errors. Each comes wrapped with the address.
var (
	ErrNoHandler = errors.New("nothing handles this address")
	ErrFull      = errors.New("the queue is full")
	// ErrBadMessage is for JSON, or a message from another process, that does not fit the handler.
	ErrBadMessage = errors.New("the message is not what the handler takes")
	ErrStopped    = errors.New("the bus is stopped")
	// ErrDeadlock is for a message from a handler to one that cannot take it before the sender has returned.
	ErrDeadlock = errors.New("handlers that run one at a time wait for each other; make one of the calls a publication, or drop OneAtATime")
)

// Bus connects senders with handlers. It is safe for concurrent use.
type Bus struct {
	log       *slog.Logger
	queue     int
	timeout   atomic.Int64
	transport remote.Transport // may be nil
	misuse    error            // of the options of New, which Serve reports

	sending, handling interceptors
	addresses         directory
	stopped           atomic.Bool
	openings          atomic.Uint64 // counts those of subscriptions, so that a caller can tell that it should look again
	backlog           backlog
	waits             waitGraph
	// adopt offers a subscription to the supervisor, and reports whether it was taken. It may be nil.
	adopt func(*Subscription) bool
	// redeploying reports whether the caller is a constructor that a redeployment has called. It may be nil.
	redeploying func() bool

	mu            sync.Mutex // for changes to addresses
	subscriptions map[*Subscription]struct{}
	serial        uint64 // of the latest subscription
	started       bool   // ever
	clients       []injectedClient
}

// New returns a bus that is ready for use. In an application, take the one that [Module] provides.
func New(opts ...Option) *Bus {
	s := settings{}.with(opts)
	b := &Bus{log: cmp.Or(s.log, slog.Default()), queue: cmp.Or(s.queue, defaultQueue), subscriptions: map[*Subscription]struct{}{}}
	b.timeout.Store(int64(cmp.Or(s.timeout, defaultTimeout)))
	b.misuse = s.only("the bus", "Timeout", "Queue", "Logger")
	return b
}

// Start makes a bus that has been stopped ready for use again. The subscriptions that
// were made before its first Start, as by constructors, come back. A new bus needs no Start.
func (b *Bus) Start(context.Context) error {
	b.mu.Lock()
	b.started = true
	b.stopped.Store(false)
	b.mu.Unlock()
	var errs []error
	for _, s := range b.allSubscriptions() {
		if s.declared {
			s.expectOpening()
		} else {
			errs = append(errs, s.open())
		}
	}
	return errors.Join(errs...)
}

// Stop refuses new messages, and waits until ctx ends for the accepted ones.
func (b *Bus) Stop(ctx context.Context) error {
	b.mu.Lock()
	b.stopped.Store(true)
	b.mu.Unlock()
	return b.forAll(func(s *Subscription) error {
		err := s.suspend(ctx)
		s.timeouts.stopTimer()
		if !s.persistent {
			err = errors.Join(err, s.discardHeld(removed))
			s.remove()
		}
		return err
	})
}

func (b *Bus) allSubscriptions() []*Subscription {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.subscriptions))
}

// forAll calls fn for all subscriptions at once.
func (b *Bus) forAll(fn func(*Subscription) error) error {
	subscriptions := b.allSubscriptions()
	errs := make([]error, len(subscriptions))
	var all sync.WaitGroup
	for i, s := range subscriptions {
		all.Go(func() { errs[i] = fn(s) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// limit returns a context for one message, which always has a deadline.
func (b *Bus) limit(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	timeout = b.ownTimeout(ctx, timeout)
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}

// ownTimeout returns the sender's timeout, else the default, or 0 if the context's deadline replaces that.
func (b *Bus) ownTimeout(ctx context.Context, sendersTimeout time.Duration) time.Duration {
	if sendersTimeout > 0 {
		return sendersTimeout
	}
	if _, limited := ctx.Deadline(); limited {
		return 0
	}
	return time.Duration(b.timeout.Load())
}

// retiredError is the refusal by a subscription that the supervisor has stopped for good.
type retiredError struct {
	text string
	kind error
}

func (e retiredError) Error() string { return e.text }
func (e retiredError) Is(target error) bool {
	return target == e.kind || target == supervision.ErrRetired
}

func failure(address string, err error) error { return fmt.Errorf("fxbus: %s: %w", address, err) }

// AddressInfo describes an address that this process uses.
type AddressInfo struct {
	Address string
	// Type is like "Endpoint[int, string]" or "Topic[main.Order]".
	Type     string
	Handlers int
	// Pending counts the unfinished messages of its handlers' subscriptions.
	Pending int
}

// Addresses lists, by name, the addresses that have a handler or an injected client.
// It exists for fxkit's admin page and metrics.
func (b *Bus) Addresses() []AddressInfo {
	var all []AddressInfo
	for a := range b.addresses.all {
		info := AddressInfo{Address: a.name, Type: a.spec.String()}
		declared := a.declared
		for _, c := range a.consumers {
			declared = declared || c.sub.declared
			if c.sub.accepting() {
				info.Handlers++
			}
			info.Pending += c.sub.pending()
		}
		if declared || info.Handlers > 0 {
			all = append(all, info)
		}
	}
	slices.SortFunc(all, func(a, b AddressInfo) int { return cmp.Compare(a.Address, b.Address) })
	return all
}
