package nats

import (
	"context"
	"errors"
	"fmt"
	"time"

	client "github.com/nats-io/nats.go"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

// retryPause follows an attempt that is known to have reached nobody.
const retryPause = 20 * time.Millisecond

// Publish waits for the server only the first time for each subject, to hear whether it is allowed.
func (t *transport) Publish(ctx context.Context, m remote.Message) error {
	msg, err := t.encode(m, true)
	if err != nil {
		return err
	}
	return t.send(ctx, func(l *link) error {
		if l.accepts(msg.Subject) {
			return t.conn.PublishMsg(msg)
		}
		ctx, stop := l.watch(ctx, msg.Subject, false)
		defer stop()
		err := t.confirm(ctx, msg.Subject, func() error { return t.conn.PublishMsg(msg) })
		if err == nil && ctx.Err() == nil {
			l.accept(msg.Subject)
			return nil
		}
		return explain(ctx, "no word from the server", err)
	})
}

func (t *transport) Call(ctx context.Context, m remote.Message, reply any) error {
	msg, err := t.encode(m, false)
	if err != nil {
		return err
	}
	return t.send(ctx, func(l *link) error {
		ctx, stop := l.watch(ctx, msg.Subject, true)
		defer stop()
		answer, err := t.request(ctx, msg)
		switch {
		case err == nil:
			return t.decodeReply(answer, reply)
		case errors.Is(err, client.ErrNoResponders):
			return remote.ErrNoHandler
		}
		return explain(ctx, "no reply", err)
	})
}

// request sends a call again, without its deadline, if the handler's clock alone has made it late.
func (t *transport) request(ctx context.Context, msg *client.Msg) (*client.Msg, error) {
	deadline, _ := ctx.Deadline()
	msg.Header.Set(timeoutHeader, time.Until(deadline).String())
	msg.Header.Set(deadlineHeader, deadline.UTC().Format(time.RFC3339Nano))
	answer, err := t.conn.RequestMsgWithContext(ctx, msg)
	if err != nil || answer.Header.Get(lateHeader) == "" {
		return answer, err
	}
	msg.Header.Set(timeoutHeader, time.Until(deadline).String())
	msg.Header.Del(deadlineHeader)
	return t.conn.RequestMsgWithContext(ctx, msg)
}

// explain says why a sender's wait has ended. ctx is from [link.watch].
func explain(ctx context.Context, missing string, err error) error {
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, client.ErrPermissionViolation):
		return cause
	case errors.Is(cause, ErrDisconnected), errors.Is(err, client.ErrConnectionClosed), errors.Is(err, client.ErrDisconnected):
		return fmt.Errorf("%s: %w", missing, ErrDisconnected)
	case cause != nil:
		return fmt.Errorf("%s: %w", missing, ctx.Err())
	}
	return err
}

// send makes an attempt once there is a connection with room. It makes another if the connection was
// already gone, or if nobody listens so soon after an outage that they may be on their way back.
func (t *transport) send(ctx context.Context, attempt func(*link) error) error {
	for {
		if err := t.socket.Load().awaitRoom(ctx); err != nil {
			return err
		}
		l, err := t.connected(ctx)
		if err != nil {
			return err
		}
		err = attempt(l)
		wasDisconnected := errors.Is(err, client.ErrReconnectBufExceeded)
		peerMayReturn := errors.Is(err, remote.ErrNoHandler) && !time.Now().After(l.peersBackAt)
		if !wasDisconnected && !peerMayReturn {
			return err
		}
		if contexts.Sleep(ctx, retryPause) {
			continue
		}
		if wasDisconnected { // the library knows of an outage a moment before it tells us
			return waitedError{ErrDisconnected.Error(), ctx.Err()}
		}
		return err
	}
}
