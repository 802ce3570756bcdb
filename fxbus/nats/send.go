package nats

import (
	"context"
	"errors"
	"fmt"
	"time"

	client "github.com/nats-io/nats.go"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
	"github.com/fxkit/fxkit/internal/contexts"
)

// retryPause follows an attempt that is known to have reached nobody.
const retryPause = 20 * time.Millisecond

func (t *transport) Publish(ctx context.Context, m remote.Message) error {
	msg, err := t.encode(m, true)
	if err != nil {
		return err
	}
	return t.send(ctx, func(*link) error { return t.conn.PublishMsg(msg) })
}

func (t *transport) Call(ctx context.Context, m remote.Message, reply any) error {
	msg, err := t.encode(m, false)
	if err != nil {
		return err
	}
	return t.send(ctx, func(l *link) error {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(l.lost, cancel)() // the reply would be lost too
		deadline, _ := ctx.Deadline()
		msg.Header.Set(timeoutHeader, time.Until(deadline).String())
		switch answer, err := t.conn.RequestMsgWithContext(ctx, msg); {
		case err == nil:
			return t.decodeReply(answer, reply)
		case errors.Is(err, client.ErrNoResponders):
			return remote.ErrNoHandler
		case ctx.Err() == nil:
			return err
		case l.lost.Err() != nil:
			return fmt.Errorf("no reply: %w", ErrDisconnected)
		default:
			return fmt.Errorf("no reply: %w", ctx.Err())
		}
	})
}

// send makes an attempt once there is a connection. It makes another if the connection was
// already gone, or if nobody listens so soon after an outage that they may be on their way back.
func (t *transport) send(ctx context.Context, attempt func(*link) error) error {
	for {
		l, err := t.connected(ctx)
		if err != nil {
			return err
		}
		err = attempt(l)
		if !errors.Is(err, client.ErrReconnectBufExceeded) && (!errors.Is(err, remote.ErrNoHandler) || time.Now().After(l.settled)) {
			return err
		}
		if !contexts.Sleep(ctx, retryPause) {
			return err
		}
	}
}
