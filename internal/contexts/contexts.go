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
