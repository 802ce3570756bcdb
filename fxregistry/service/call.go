package service

import (
	"context"
	"errors"
	"net"
	"net/http"
	"runtime/debug"

	"github.com/fxkit/fxkit/internal/leaf/errtree"
)

var errExited = errors.New("its goroutine exited, as t.FailNow makes it")

// guard calls fn and hands done its outcome, whichever way it ends.
func guard(fn func() error, done func(error)) {
	err := errExited
	defer func() {
		if p := recover(); p != nil {
			err = &PanicError{Value: p, Stack: debug.Stack()}
		}
		done(err)
	}()
	err = fn()
}

// call is the user's code on a goroutine of its own, so that it can be given up on if it hangs.
type call struct {
	result       chan error
	onLateResult chan func(error)
}

// begin calls fn, which may be nil. The caller must receive the result, or abandon the call.
func begin(ctx context.Context, fn step) call {
	if fn == nil {
		c := call{make(chan error, 1), make(chan func(error), 1)}
		c.result <- nil
		return c
	}
	c := call{make(chan error), make(chan func(error), 1)}
	go guard(func() error { return fn(ctx) }, func(err error) {
		select {
		case c.result <- err:
		case onLateResult := <-c.onLateResult:
			onLateResult(err)
		}
	})
	return c
}

// abandon leaves the result to onLateResult, on the call's own goroutine.
func (c call) abandon(onLateResult func(error)) { c.onLateResult <- onLateResult }

// interrupted reports whether err is no more than how a service says that it was told to end.
func interrupted(err error, also ...error) bool {
	return errtree.Only(err, append(also, context.Canceled, net.ErrClosed, http.ErrServerClosed)...) && !errtree.Holds[*PanicError](err)
}
