package nats

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// ErrDisconnected is the error of a message whose connection was lost. A call may or may not have been handled.
var ErrDisconnected = errors.New("the connection to NATS is down")

// link is the time from one loss of the connection to the next.
type link struct {
	up   chan struct{}
	lost context.Context
	lose context.CancelFunc
	// peersBackAt is when other processes will have come back too. It is set before up is closed.
	peersBackAt time.Time
	permissions
}

func newLink() *link {
	l := &link{up: make(chan struct{}), permissions: permissions{accepted: map[string]bool{}, waiting: map[string]map[*sender]bool{}}}
	l.lost, l.lose = context.WithCancel(context.Background())
	return l
}

func (l *link) isUp() bool {
	select {
	case <-l.up:
		return true
	default:
		return false
	}
}

// watch returns the context in which a sender waits for the server. Its cause tells of a refusal, or of the loss of the link.
func (l *link) watch(ctx context.Context, subject string, call bool) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stopLoss := context.AfterFunc(l.lost, func() { cancel(ErrDisconnected) })
	ctx, stopRefusal := l.permissions.watch(ctx, subject, call)
	return ctx, func() {
		stopRefusal()
		stopLoss()
		cancel(nil)
	}
}

// connected waits for the connection.
func (t *transport) connected(ctx context.Context) (*link, error) {
	for {
		l := t.link.Load()
		if l.isUp() {
			return l, nil
		}
		select {
		case <-l.up:
		case <-l.lost.Done():
		case <-t.closed:
			return nil, ErrDisconnected
		case <-ctx.Done():
			return nil, waitedError{ErrDisconnected.Error(), ctx.Err()}
		}
	}
}

// waitedError wraps only the end of the context, so that a service which returns it as it is stopped has not failed.
type waitedError struct {
	why   string
	cause error
}

func (e waitedError) Error() string      { return fmt.Sprintf("%s: %v", e.why, e.cause) }
func (e waitedError) Unwrap() error      { return e.cause }
func (waitedError) Is(target error) bool { return target == ErrDisconnected }
