package body

import (
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Clock is how a body's time is limited. The zero value sets no limit.
type Clock struct {
	Timeout    time.Duration
	Connection Deadliner
}

// Deadliner is the writer of a request that came over a connection.
type Deadliner interface{ SetReadDeadline(time.Time) error }

// FindDeadliner looks through wrappers, as http.ResponseController does. It returns nil if there is none.
func FindDeadliner(w http.ResponseWriter) Deadliner {
	switch w := w.(type) {
	case Deadliner:
		return w
	case interface{ Unwrap() http.ResponseWriter }:
		return FindDeadliner(w.Unwrap())
	}
	return nil
}

// timedReader limits the wait for a body, and not the time that handlers take before or between their reads.
//
// It sets the connection's deadline just for each read, to what is left. A deadline that stood
// longer would fail a body that lies ready, or end the request's context once it has been read.
type timedReader struct {
	io.ReadCloser
	ended atomic.Bool
	// original gets its trailers at the end of the body, and passes them to own, its copy.
	original, own *http.Request

	mu      sync.Mutex
	clock   Clock // Timeout is what is left
	enabled bool
	http2   bool
}

func (t *timedReader) open(r *http.Request, clock Clock) {
	t.ReadCloser, t.http2 = r.Body, r.ProtoMajor >= 2
	if r.Body == nil {
		t.ReadCloser = http.NoBody
	}
	if clock.Timeout > 0 {
		t.clock = clock
	}
}

func (t *timedReader) enable(enabled bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.enabled = enabled
}

func (t *timedReader) setDeadline(deadline time.Time) {
	if t.clock.Connection != nil {
		_ = t.clock.Connection.SetReadDeadline(deadline) // reading tells of a closed connection
	}
}

// arm sets the connection's deadline, and returns the time at which it did so, or zero if no deadline applies.
func (t *timedReader) arm(evenForAStream bool) (now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.clock.Connection == nil || t.ended.Load() || !t.enabled && !evenForAStream {
		return time.Time{}
	}
	now = time.Now()
	t.setDeadline(now.Add(t.clock.Timeout))
	return now
}

func (t *timedReader) disarm(armed time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clock.Timeout -= time.Since(armed)
	if t.clock.Timeout > 0 { // else net/http must not wait for the rest either
		t.setDeadline(time.Time{})
	}
}

func (t *timedReader) Read(p []byte) (int, error) {
	armed := t.arm(false)
	if !armed.IsZero() {
		defer t.disarm(armed)
	}
	n, err := t.ReadCloser.Read(p)
	if err == io.EOF {
		t.ended.Store(true)
		if t.own.Trailer == nil && t.original.Trailer != nil {
			t.own.Trailer = t.original.Trailer
		}
	}
	return n, err
}

// Close is timed too, since in HTTP/1 it reads the rest of the body to keep the connection.
func (t *timedReader) Close() error {
	armed := t.arm(true)
	if !armed.IsZero() {
		defer t.disarm(armed)
	}
	t.ended.Store(true)
	return t.ReadCloser.Close()
}

// BeforeResponse bounds net/http's own reading of what is left, which it does as the response begins.
// A stream may go on after that, unless it is refused.
func (b *Body) BeforeResponse(refused bool) {
	if !b.timed.http2 {
		b.timed.arm(refused)
	}
}

// AfterResponse does the same for the end of the request, and lets go of the connection.
func (b *Body) AfterResponse() {
	b.BeforeResponse(true)
	b.LeaveDeadline()
}

// LeaveDeadline leaves the connection's deadline to a handler that sets it, or that takes the connection over.
func (b *Body) LeaveDeadline() {
	b.timed.mu.Lock()
	defer b.timed.mu.Unlock()
	b.timed.clock.Connection = nil
}
