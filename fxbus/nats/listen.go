package nats

import (
	"context"
	"errors"
	"fmt"
	"sync"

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

	sub     *client.Subscription // transport.mu guards it
	drained chan struct{}
	room    chan struct{}
	calls   sync.WaitGroup
}

func (t *transport) Listen(address string, topic bool, receive remote.Receiver) func(context.Context) error {
	l := &listener{
		transport: t, subject: t.subjectOf(address, topic), topic: topic, receive: receive,
		drained: make(chan struct{}), room: make(chan struct{}, maxCalls),
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.listeners[l] = struct{}{}; t.conn != nil {
		l.subscribe(t.conn)
	}
	return l.stop
}

func (l *listener) subscribe(conn *client.Conn) {
	var err error
	if l.topic {
		l.sub, err = conn.Subscribe(l.subject, l.onPublication)
	} else {
		l.sub, err = conn.QueueSubscribe(l.subject, "fxbus", l.onCall)
	}
	if err == nil {
		l.sub.SetClosedHandler(func(string) { // after the last message, on the same goroutine
			l.calls.Wait()
			close(l.drained)
		})
		err = l.sub.SetPendingLimits(maxPending, maxPendingBytes)
	}
	if err != nil {
		l.log.Error("cannot subscribe", "subject", l.subject, "error", err)
	}
}

func (l *listener) stop(ctx context.Context) error {
	l.mu.Lock()
	sub := l.sub
	delete(l.listeners, l)
	l.mu.Unlock()
	if sub == nil {
		return nil
	}
	// Draining waits for the server to confirm, which it cannot while it is away.
	if link := l.link.Load(); link.isUp() && sub.Drain() == nil {
		select {
		case <-l.drained:
			return nil
		case <-link.lost.Done():
		case <-ctx.Done():
		}
	}
	pending, _, _ := sub.Pending()
	_ = sub.Unsubscribe() // it may be closed already
	select {
	case <-l.drained:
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

func (l *listener) onCall(msg *client.Msg) {
	ctx, cancel := deadlineOf(msg)
	l.room <- struct{}{}
	l.calls.Go(func() {
		defer func() { <-l.room }()
		defer cancel()
		err := msg.RespondMsg(l.encodeReply(l.deliver(ctx, msg)))
		if errors.Is(err, client.ErrMaxPayload) {
			err = msg.RespondMsg(l.encodeReply(nil, fmt.Errorf("the reply: %w", err)))
		}
		if err != nil {
			l.log.Warn("a reply was not sent", "subject", l.subject, "error", err)
		}
	})
}

func (l *listener) deliver(ctx context.Context, msg *client.Msg) (any, error) {
	metadata, err := metadataOf(msg)
	if err != nil {
		return nil, err
	}
	return l.receive(ctx, metadata, func(v any) error { return l.codec.Unmarshal(msg.Data, v) })
}
