package nats

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	client "github.com/nats-io/nats.go"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
)

// For each address: the calls that are handed to the bus at once, and what waits behind them.
const (
	maxCalls        = 1024
	maxPending      = 65_536
	maxPendingBytes = 64 << 20
)

type listener struct {
	*transport
	subject string
	topic   bool
	receive remote.Receiver

	current *subscription // transport.mu guards it
	// refusal is why the server has refused the subscription, if it has.
	refusal   atomic.Pointer[error]
	callSlots chan struct{}
}

// subscription is one attempt of a listener's to subscribe.
type subscription struct {
	*client.Subscription
	calls   sync.WaitGroup
	drained chan struct{}
	// queuedUntil is when a call last had to wait for a slot. Only the goroutine that delivers uses it.
	queuedUntil time.Time
}

func (t *transport) Listen(address string, topic bool, receive remote.Receiver) func(context.Context) error {
	l := &listener{transport: t, subject: t.subjectOf(address, topic), topic: topic, receive: receive, callSlots: make(chan struct{}, maxCalls)}
	if err := t.checkLength(l.subject); err != nil {
		t.log.Error("other processes cannot reach a handler", "address", fmt.Sprintf("%.100s...", address), "error", err)
		return l.stop
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.listeners[l] = struct{}{}
	if t.conn != nil {
		l.subscribe()
	}
	return l.stop
}

// subscribe needs transport.mu to be held.
func (l *listener) subscribe() {
	s := &subscription{drained: make(chan struct{})}
	var err error
	if l.topic {
		s.Subscription, err = l.conn.Subscribe(l.subject, l.onPublication)
	} else {
		s.Subscription, err = l.conn.QueueSubscribe(l.subject, "fxbus", func(msg *client.Msg) { l.onCall(s, msg) })
	}
	if err == nil {
		l.current = s
		s.SetClosedHandler(func(string) { // after the last message, on the same goroutine
			s.calls.Wait()
			close(s.drained)
		})
		err = s.SetPendingLimits(maxPending, maxPendingBytes)
	}
	if err != nil {
		l.refusal.Store(&err)
		l.log.Error("cannot subscribe", "subject", l.subject, "error", err)
	}
}

// tryAgain replaces a subscription that was refused, since the server does not tell when it would allow it.
func (l *listener) tryAgain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, l.ConnectTimeout)
	defer cancel()
	refusal := l.refusal.Load()
	err := l.confirm(ctx, l.subject, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if _, listening := l.listeners[l]; !listening {
			return client.ErrBadSubscription
		}
		if l.current != nil {
			_ = l.current.Drain() // it has messages if a new connection was allowed it
		}
		l.subscribe()
		return nil
	})
	if err == nil && l.refusal.CompareAndSwap(refusal, nil) {
		l.log.InfoContext(ctx, "the subscription is allowed again", "subject", l.subject)
	}
}

func (l *listener) stop(ctx context.Context) error {
	l.mu.Lock()
	s := l.current
	delete(l.listeners, l)
	l.mu.Unlock()
	if s == nil {
		return nil
	}
	// Draining waits for the server to confirm, which it cannot while it is away.
	link := l.link.Load()
	draining := link.isUp() && s.Drain() == nil
	if draining {
		select {
		case <-s.drained:
			return nil
		case <-link.lost.Done():
		case <-ctx.Done():
		}
	}
	pending, _, _ := s.Pending()
	_ = s.Unsubscribe() // it may be closed already
	select {
	case <-s.drained:
	case <-ctx.Done():
	}
	if pending > 0 {
		return errors.Join(fmt.Errorf("%s: messages from other processes that were not handled: %d", l.subject, pending), ctx.Err())
	}
	return nil
}

func (l *listener) onPublication(msg *client.Msg) {
	if _, err := l.deliver(context.Background(), msg); err != nil {
		l.log.Error("a publication from another process was not delivered", "subject", l.subject, "error", err)
	}
}

func (l *listener) onCall(s *subscription, msg *client.Msg) {
	deadline, late := deadlineOf(msg, s.queuedUntil)
	if late {
		l.respond(context.Background(), msg, &client.Msg{Header: client.Header{lateHeader: {"true"}}})
		return
	}
	select {
	case l.callSlots <- struct{}{}:
	default:
		l.callSlots <- struct{}{}
		s.queuedUntil = time.Now()
	}
	s.calls.Go(func() {
		defer func() { <-l.callSlots }()
		ctx := context.Background()
		if !deadline.IsZero() {
			limited, cancel := context.WithDeadline(ctx, deadline)
			defer cancel()
			ctx = limited
		}
		if ctx.Err() == nil {
			l.respond(ctx, msg, l.encodeReply(l.deliver(ctx, msg)))
		}
	})
}

func (l *listener) respond(ctx context.Context, call, reply *client.Msg) {
	err := l.socket.Load().awaitRoom(ctx)
	if err == nil {
		err = call.RespondMsg(reply)
	}
	if errors.Is(err, client.ErrMaxPayload) {
		err = call.RespondMsg(l.encodeReply(nil, fmt.Errorf("the reply: %w", err)))
	}
	if err != nil {
		l.log.Warn("a reply was not sent", "subject", l.subject, "error", err)
	}
}

func (l *listener) deliver(ctx context.Context, msg *client.Msg) (any, error) {
	metadata, err := metadataOf(msg)
	if err != nil {
		return nil, err
	}
	return l.receive(ctx, metadata, func(v any) error { return l.codec.Unmarshal(msg.Data, v) })
}
