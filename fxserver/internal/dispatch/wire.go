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

// wire is the writer between gin's and net/http's. It is how a context leads to its exchange, it
// sees the response begin, and it keeps a handler that has outlived its request from the connection.
type wire struct {
	http.ResponseWriter
	x    *Exchange
	body *body.Body // nil if the request came without one

	// guarded is set once a filter runs, which may share the writer between goroutines. Only then is mu used.
	guarded atomic.Bool
	closed  atomic.Bool
	mu      sync.Mutex
	locked  bool
	began   bool
}

var errOver = errors.New("the request is over")

// open reports whether the request is still going on. If so, release must follow.
func (w *wire) open() bool {
	if w.guarded.Load() {
		return w.lock()
	}
	return !w.closed.Load()
}

func (w *wire) lock() (open bool) {
	w.mu.Lock()
	if w.closed.Load() {
		w.mu.Unlock()
		return false
	}
	w.locked = true
	return true
}

func (w *wire) release() {
	if w.locked {
		w.locked = false
		w.mu.Unlock()
	}
}

// close need not shut anybody out of an exchange that is known to be unused.
func (w *wire) close(unused bool) {
	if !unused {
		w.mu.Lock()
		w.closed.Store(true)
		w.mu.Unlock()
	}
	if w.body != nil {
		w.body.AfterResponse()
	}
}

func (w *wire) reset() {
	w.ResponseWriter, w.body, w.began = nil, nil, false
	if w.guarded.Load() {
		w.guarded.Store(false)
	}
}

func (w *wire) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *wire) Header() http.Header {
	if !w.open() {
		return http.Header{}
	}
	header := w.ResponseWriter.Header()
	w.release()
	return header
}

func (w *wire) WriteHeader(status int) {
	if !w.open() {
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

func (w *wire) begin(status int) {
	w.began = true
	if w.x.router.closing.Load() {
		w.ResponseWriter.Header().Set("Connection", "close")
	}
	if w.body != nil {
		w.body.BeforeResponse(status >= http.StatusBadRequest)
	}
}

func (w *wire) Write(p []byte) (int, error) {
	if !w.open() {
		return 0, errOver
	}
	defer w.release()
	return w.ResponseWriter.Write(p)
}

func (w *wire) WriteString(s string) (int, error) {
	if !w.open() {
		return 0, errOver
	}
	defer w.release()
	return io.WriteString(w.ResponseWriter, s)
}

func (w *wire) Flush() {
	if w.open() {
		defer w.release()
		w.x.noteStream()
		_ = http.NewResponseController(w.ResponseWriter).Flush() // a later write tells of a closed connection
	}
}

// Hijack returns the listener's own connection, which may have to be asked for its type.
func (w *wire) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !w.open() {
		return nil, nil, errOver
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
func (w *wire) SetReadDeadline(deadline time.Time) error {
	if w.body != nil {
		w.body.LeaveDeadline()
	}
	return http.NewResponseController(w.ResponseWriter).SetReadDeadline(deadline)
}

// CloseNotify is what gin's Stream asks for.
func (w *wire) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	gone := make(chan bool, 1)
	context.AfterFunc(w.x.request.Context(), func() { gone <- true })
	return gone
}

// pushingWire is the wire of an HTTP/2 request, for which gin's Pusher is not nil.
type pushingWire struct{ *wire }

func (w pushingWire) Push(target string, opts *http.PushOptions) error {
	if pusher, ok := w.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, opts)
	}
	return http.ErrNotSupported
}
