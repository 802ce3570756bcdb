package fxbus

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
)

// throughJSON adapts a consumer whose types are not the sender's, which works if either side is raw JSON.
func throughJSON[In, Out any](s *spec, c *consumer) (func(context.Context, In) (Out, error), error) {
	recast := func(from, to any) error {
		data, err := json.Marshal(from)
		if err != nil {
			return err
		}
		return json.Unmarshal(data, to)
	}
	return func(ctx context.Context, in In) (out Out, _ error) {
		_, call, err := c.decoded(func(to any) error { return recast(in, to) })
		if err != nil {
			return out, failure(s.name, err)
		}
		result, err := call(ctx)
		if err == nil && s.out != nil {
			err = recast(result, &out)
		}
		return out, err
	}, s.agree(c.spec)
}

// callElsewhere takes a call for which this process has no handler.
func callElsewhere[Res, Req any](ctx context.Context, b *Bus, s *spec, req Req) (res Res, _ error) {
	switch err := b.addresses.check(s); {
	case err != nil:
		return res, err
	case b.stopped.Load():
		return res, failure(s.name, ErrStopped)
	case b.transport == nil:
		return res, b.noHandler(s)
	}
	ctx, cancel := b.limit(ctx, s.timeout)
	defer cancel()
	var reply Res
	err := b.transport.Call(ctx, remote.Message{Address: s.name, Metadata: metadata(ctx), Body: req}, &reply)
	if returned, ok := errors.AsType[remote.Returned](err); ok {
		return res, returned.Err
	} else if errors.Is(err, remote.ErrNoHandler) {
		return res, b.noHandler(s)
	} else if err != nil {
		return res, failure(s.name, err)
	}
	return reply, nil
}

func (b *Bus) noHandler(s *spec) error {
	if a := b.addresses.find(s); a != nil && slices.ContainsFunc(a.consumers, (*consumer).isRetired) {
		return failure(s.name, retiredError{ErrNoHandler.Error(), ErrNoHandler})
	}
	return failure(s.name, ErrNoHandler)
}

func (b *Bus) publishElsewhere(ctx context.Context, s *spec, message any) error {
	ctx, cancel := b.limit(ctx, s.timeout)
	defer cancel()
	if err := b.transport.Publish(ctx, remote.Message{Address: s.name, Metadata: metadata(ctx), Body: message}); err != nil {
		return failure(s.name, err)
	}
	return nil
}

// decodedMessage is a message from another process, whose type only its consumer knows.
type decodedMessage struct {
	body any
	call func(context.Context) (any, error)
}

func callDecoded(ctx context.Context, m decodedMessage) (any, error) { return m.call(ctx) }

func (c *consumer) decode(decode func(any) error) (m decodedMessage, err error) {
	m.body, m.call, err = c.decoded(decode)
	if err != nil {
		return m, failure(c.spec.name, err)
	}
	return m, nil
}

// listen has the address's first consumer open it to other processes. Bus.mu must be held.
func (b *Bus) listen(s *spec) {
	a := b.addresses.find(s)
	a.listeners++
	if a.listeners > 1 || b.transport == nil {
		return
	}
	s = new(s.with([]Option{Timeout(0)})) // the sender's holds
	a.unlisten = b.transport.Listen(s.name, s.out == nil, func(ctx context.Context, metadata map[string]string, decode func(any) error) (any, error) {
		if len(metadata) > 0 {
			ctx = context.WithValue(ctx, metadataKey{}, metadata)
		}
		if s.out == nil {
			return nil, fanOut(ctx, b, s, b.addresses.find(s), func(c *consumer) (func(context.Context, decodedMessage) (any, error), decodedMessage, error) {
				m, err := c.decode(decode)
				return callDecoded, m, err
			})
		}
		c := b.take(ctx, s)
		if c == nil {
			return nil, failure(s.name, ErrNoHandler)
		}
		m, err := c.decode(decode)
		if err != nil {
			c.sub.leave()
			return nil, err
		}
		return awaitReply(ctx, s, c, callDecoded, m)
	})
}

// unlisten returns what closes to other processes the addresses of which these
// are the last open consumers. Bus.mu must be held, but not for calling the result.
func (b *Bus) unlisten(consumers []*consumer) (stops []func(context.Context) error) {
	for _, c := range consumers {
		a := b.addresses.find(c.spec)
		a.listeners--
		if a.listeners == 0 && a.unlisten != nil {
			stops = append(stops, a.unlisten)
		}
	}
	return stops
}
