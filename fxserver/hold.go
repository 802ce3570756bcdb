package fxserver

import (
	"context"
	"errors"
	"sync"

	"github.com/gin-gonic/gin"
)

// ErrStopping is the cause of the end of a [Hold]'s context when the server stops.
var ErrStopping = errors.New("the server is stopping")

// Hold is for what lasts longer than a request should, such as a WebSocket. Its context has the
// request's values but neither its deadline nor its end; it ends when the server begins
// to drain. The server then waits for release, which must be called.
func Hold(c *gin.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(c.Request.Context()))
	l := Of(c).listening.Load()
	if l == nil {
		return ctx, func() { cancel(nil) }
	}
	l.held.Add(1)
	unhook := context.AfterFunc(l.draining, func() { cancel(ErrStopping) })
	return ctx, sync.OnceFunc(func() {
		unhook()
		cancel(nil)
		l.held.Add(-1)
	})
}
