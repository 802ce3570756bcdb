// Package consulapi holds what the Consul stores, provider, registrar and cluster share.
package consulapi

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/hashicorp/consul/api"
	"golang.org/x/time/rate"

	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// Client is the official client, with a timeout.
type Client struct {
	*api.Client
	// Anonymous is set if it sends no token.
	Anonymous bool

	address       string
	timeout, wait time.Duration
}

// Do makes one request within the timeout. Its error names the agent.
func (c *Client) Do(ctx context.Context, request func(context.Context) error) error {
	return c.within(ctx, c.timeout, request)
}

func (c *Client) within(ctx context.Context, limit time.Duration, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := request(ctx)
	if quoting, ok := errors.AsType[*url.Error](err); ok {
		err = quoting.Err
	}
	if err != nil {
		return fmt.Errorf("consul at %s: %w", c.address, httpclient.Unreachable(err))
	}
	return nil
}

// Query returns the options of a plain read.
func Query(ctx context.Context) *api.QueryOptions { return new(api.QueryOptions).WithContext(ctx) }

// Write returns the options of a write.
func Write(ctx context.Context) *api.WriteOptions { return new(api.WriteOptions).WithContext(ctx) }

// Blocking makes blocking queries, one after another, by the rules of Consul's manual.
type Blocking struct {
	client *Client
	// Index is that of the last answer, or 0 for the next not to block.
	Index uint64
	// Wait is how long a query may block.
	Wait time.Duration
	// Upset is when a query last failed, or its index went backwards.
	Upset time.Time
	pace  *rate.Limiter
}

// Blocking returns a series of queries, of at most two a second after a first few.
func (c *Client) Blocking() *Blocking {
	return &Blocking{client: c, Wait: c.wait, pace: rate.NewLimiter(2, 5)}
}

// Next returns when query's result may have changed since the last call.
func (b *Blocking) Next(ctx context.Context, query func(*api.QueryOptions) (*api.QueryMeta, error)) error {
	select {
	case <-time.After(b.pace.Reserve().Delay()):
	case <-ctx.Done():
		return ctx.Err()
	}
	return b.ask(ctx, b.Index, query)
}

// Poll is Next with a query that does not block.
func (b *Blocking) Poll(ctx context.Context, query func(*api.QueryOptions) (*api.QueryMeta, error)) error {
	return b.ask(ctx, 0, query)
}

func (b *Blocking) ask(ctx context.Context, after uint64, query func(*api.QueryOptions) (*api.QueryMeta, error)) error {
	limit := b.client.timeout
	if after > 0 {
		limit += b.Wait + b.Wait/16 // Consul adds up to that much
	}
	var meta *api.QueryMeta
	err := b.client.within(ctx, limit, func(ctx context.Context) (err error) {
		meta, err = query((&api.QueryOptions{WaitIndex: after, WaitTime: b.Wait}).WithContext(ctx))
		return err
	})
	if err != nil || meta.LastIndex < b.Index { // it may have lost its data, so that our index is in its future
		b.Index, b.Upset = 0, time.Now()
	} else {
		b.Index = max(meta.LastIndex, 1)
	}
	return err
}
