// Package contexts holds what package context lacks.
package contexts

import (
	"context"
	"time"
)

// Graft returns a context that ends with life, and has the values of both.
func Graft(life, values context.Context) context.Context {
	return grafted{life, context.WithoutCancel(values)}
}

type grafted struct {
	context.Context
	values context.Context
}

func (g grafted) Value(key any) any {
	if value := g.values.Value(key); value != nil {
		return value
	}
	return g.Context.Value(key)
}

// Sleep reports whether d has passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

type stopKey struct{}

// WithStop returns a context for which [ForStop] calls limit.
func WithStop(ctx context.Context, limit func(context.Context) (context.Context, context.CancelFunc)) context.Context {
	return context.WithValue(ctx, stopKey{}, limit)
}

// ForStop returns a context for cleaning up after ctx has ended. Under the
// supervisor it has the time that a Stop would get, and elsewhere the fallback.
func ForStop(ctx context.Context, fallback time.Duration) (context.Context, context.CancelFunc) {
	ctx = context.WithoutCancel(ctx)
	if limit, ok := ctx.Value(stopKey{}).(func(context.Context) (context.Context, context.CancelFunc)); ok {
		return limit(ctx)
	}
	return context.WithTimeout(ctx, fallback)
}
