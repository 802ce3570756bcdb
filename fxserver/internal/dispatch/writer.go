package dispatch

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/fxserver/internal/body"
)

// baseWriter is the writer between gin's and net/http's. It leads from a context to its exchange, sees
// the response begin, and keeps a handler that has outlived its request away from the connection.
type baseWriter struct {
	http.ResponseWriter
	x    *Exchange
	body *body.Body // nil if the request came without one

	// locking is set once a filter runs, which may share the writer between goroutines. Only then is mu used.
	locking atomic.Bool
	closed  atomic.Bool
	mu      sync.Mutex
	locked  bool
	began   bool
}

var errRequestOver = errors.New("the request is over")

// acquire reports whether the request is still going on. If so, release must follow.
func (w *baseWriter) acquire() bool {
	if w.locking.Load() {
		return w.lock()
	}
	return !w.closed.Load()
}

func (w *baseWriter) lock() (open bool) {
	w.mu.Lock()
	if w.closed.Load() {
		w.mu.Unlock()
		return false
	}
	w.locked = true
	return true
}

func (w *baseWriter) release() {
	if w.locked {
		w.locked = false
		w.mu.Unlock()
	}
}

// close makes later writes fail. That is needless if the exchange is known to be unused.
func (w *baseWriter) close(unused bool) {
	if !unused {
		w.mu.Lock()
		w.closed.Store(true)
		w.mu.Unlock()
	}
	if w.body != nil {
		w.body.AfterResponse()
	}
}

func (w *baseWriter) reset() {
	w.ResponseWriter = nil
	w.body = nil
	w.began = false
	if w.locking.Load() {
		w.locking.Store(false)
	}
}

func (w *baseWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *baseWriter) Header() http.Header {
	if !w.acquire() {
		return http.Header{}
	}
	header := w.ResponseWriter.Header()
	w.release()
	return header
}

func (w *baseWriter) WriteHeader(status int) {
	if !w.acquire() {
		return
	}
	defer w.release()
	if w.began {
		return
	}
	if status >= http.StatusOK {
		w.begin(status)
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *baseWriter) begin(status int) {
	w.began = true
	if w.x.router.closing.Load() {
		w.ResponseWriter.Header().Set("Connection", "close")
	}
	if w.body != nil {
		w.body.BeforeResponse(status >= http.StatusBadRequest)
	}
}

func (w *baseWriter) Write(p []byte) (int, error) {
	if !w.acquire() {
		return 0, errRequestOver
	}
	defer w.release()
	return w.ResponseWriter.Write(p)
}

func (w *baseWriter) WriteString(s string) (int, error) {
	if !w.acquire() {
		return 0, errRequestOver
	}
	defer w.release()
	return io.WriteString(w.ResponseWriter, s)
}

func (w *baseWriter) Flush() {
	if w.acquire() {
		defer w.release()
		w.x.noteStream()
		_ = http.NewResponseController(w.ResponseWriter).Flush() // a later write tells of a closed connection
	}
}

// Hijack returns the listener's own connection, which may have to be asked for its type.
func (w *baseWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !w.acquire() {
		return nil, nil, errRequestOver
	}
	defer w.release()
	conn, buffers, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err == nil && w.body != nil {
		w.body.LeaveDeadline()
	}
	if wrapped, ok := conn.(interface{ Release() net.Conn }); ok {
		conn = wrapped.Release()
	}
	return conn, buffers, err
}

// SetReadDeadline is for http.ResponseController. A handler's own deadline replaces the body's.
func (w *baseWriter) SetReadDeadline(deadline time.Time) error {
	if w.body != nil {
		w.body.LeaveDeadline()
	}
	return http.NewResponseController(w.ResponseWriter).SetReadDeadline(deadline)
}

// CloseNotify is what gin's Stream asks for.
func (w *baseWriter) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	gone := make(chan bool, 1)
	context.AfterFunc(w.x.request.Context(), func() { gone <- true })
	return gone
}

// pushWriter is the writer of an HTTP/2 request, for which gin's Pusher is not nil.
type pushWriter struct{ *baseWriter }

func (w pushWriter) Push(target string, opts *http.PushOptions) error {
	if pusher, ok := w.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, opts)
	}
	return http.ErrNotSupported
}
