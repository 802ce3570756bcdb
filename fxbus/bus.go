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
)

// The bus's own errors. Each comes wrapped with the address.
var (
	ErrNoHandler = errors.New("nothing handles this address")
	ErrFull      = errors.New("the queue is full")
	// ErrBadMessage is for JSON, or a message from another process, that does not fit the handler.
	ErrBadMessage = errors.New("the message is not what the handler takes")
	ErrStopped    = errors.New("the bus is stopped")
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

	mu            sync.Mutex // for changes to addresses
	subscriptions map[*Subscription]struct{}
}

// New returns a bus that is ready for use. In an application, take the one that [Module] provides.
func New(opts ...Option) *Bus {
	s := settings{}.with(opts)
	b := &Bus{log: cmp.Or(s.log, slog.Default()), queue: cmp.Or(s.queue, defaultQueue), subscriptions: map[*Subscription]struct{}{}}
	b.timeout.Store(int64(cmp.Or(s.timeout, defaultTimeout)))
	b.misuse = s.only("the bus", "Timeout", "Queue", "Logger")
	return b
}

// Stop refuses new messages, and waits until ctx ends for the accepted ones.
func (b *Bus) Stop(ctx context.Context) error {
	b.mu.Lock()
	b.stopped.Store(true)
	subscriptions := slices.Collect(maps.Keys(b.subscriptions))
	b.mu.Unlock()
	errs := make([]error, len(subscriptions))
	var all sync.WaitGroup
	for i, s := range subscriptions {
		all.Go(func() { errs[i] = s.Stop(ctx) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// limit returns a context for one message, which always has a deadline.
func (b *Bus) limit(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		if _, limited := ctx.Deadline(); limited {
			return context.WithCancel(ctx)
		}
		timeout = time.Duration(b.timeout.Load())
	}
	return context.WithTimeout(ctx, timeout)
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
func (b *Bus) Addresses() []AddressInfo {
	var all []AddressInfo
	for a := range b.addresses.all {
		info := AddressInfo{Address: a.name, Type: a.spec.String(), Handlers: len(a.consumers)}
		for _, c := range a.consumers {
			info.Pending += c.sub.pending()
		}
		all = append(all, info)
	}
	slices.SortFunc(all, func(a, b AddressInfo) int { return cmp.Compare(a.Address, b.Address) })
	return all
}
