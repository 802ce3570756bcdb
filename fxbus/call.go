package fxbus

import (
	"context"
	"fmt"
)

// awaitReply runs a call that has entered c's subscription, and waits for its reply.
func awaitReply[Req, Res any](ctx context.Context, s *spec, c *consumer, fn func(context.Context, Req) (Res, error), req Req) (res Res, _ error) {
	sub := c.sub
	if sub.delivery == inline {
		ctx, cancel := sub.bus.limit(ctx, s.timeout)
		defer cancel()
		return invoke(ctx, c, fn, req, sub)
	}
	call := &pendingCall[Req, Res]{to: c, life: sub.life.Load(), fn: fn, req: req}
	call.init(ctx, sub.bus.ownTimeout(ctx, s.timeout))
	call.lineage = sub.noteSender(ctx)
	if sub.delivery == oneAtATime {
		done, err := sub.bus.beginWait(ctx, sub.lane, &call.ended)
		if err != nil {
			sub.leave()
			return res, failure(s.name, err)
		}
		defer done()
	}
	if err := sub.reserve(&call.callContext); err != nil {
		sub.leave()
		call.release()
		return res, failure(s.name, err)
	}
	if sub.delivery == oneAtATime {
		sub.lane.push(call.run)
	} else {
		go call.run()
	}
	if err := call.wait(&sub.timeouts); err != nil {
		return res, failure(s.name, fmt.Errorf("no reply: %w", err))
	}
	return call.res, call.err
}

type pendingCall[Req, Res any] struct {
	callContext
	to      *consumer
	life    *life
	fn      func(context.Context, Req) (Res, error)
	req     Req
	lineage lineage

	res Res
	err error
}

func (c *pendingCall[Req, Res]) run() {
	sub := c.to.sub
	defer func() {
		late := c.Err()
		sub.release()
		c.release()
		c.end(late)
	}()
	if c.life.Err() != nil {
		c.err = failure(c.to.spec.name, ErrStopped)
		return
	}
	if c.Err() != nil {
		return
	}
	ctx := context.Context(&c.callContext)
	if sub.delivery == oneAtATime {
		ctx = sub.beginTurn(ctx, c.lineage)
	}
	c.err = errExited // unless invoke returns
	c.res, c.err = invoke(ctx, c.to, c.fn, c.req, nil)
}
