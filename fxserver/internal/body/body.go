// Package body holds a request's body to its limits, whoever reads it, and keeps what has been read for later handlers.
//
// Readers are stacked. At the bottom is the connection's, which is timed. Above it, and again above
// whatever a filter or decompression puts in its place, is a reader that counts bytes against the limit:
//
//	connection ▶ timedReader ▶ limitedReader ▶ gzip ▶ limitedReader ▶ handler
//
// The limit is shared, and changes as the request goes from route to route.
package body

import (
	"bytes"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

const (
	// Unlimited is the limit of a route that streams. It is above every other.
	Unlimited = 1<<63 - 1
	// DefaultLimit is a server's, unless it is configured.
	DefaultLimit = 10 << 20
)

// Body is the body of one request. It is never reused, since a handler may leave its reader to another goroutine.
type Body struct {
	request http.Request
	timed   timedReader
	counted limitedReader
	latest  *limitedReader // the uppermost
	limit   atomic.Int64
	// Fallback bounds what is read into memory or onto the disk while there is no limit.
	Fallback int64

	data     []byte
	replay   *replay // the reader that Rewind has handed out last
	buffered bool
	// stale is set if the body has been replaced since it was buffered.
	stale bool

	formRead bool
	form     url.Values
	formErr  error
	uploads  []Upload

	// A goroutine may still be reading uploads when the request ends.
	filesMu  sync.Mutex
	paths    []string
	released bool
	parsed   []*multipart.Form // by gin or net/http, which have their own files
}

// Open returns a body, and the request to go on with. That is a copy, since
// net/http looks at the reader in its own to see how to treat the connection.
func Open(r *http.Request, clock Clock) (*Body, *http.Request) {
	b := &Body{request: *r, Fallback: DefaultLimit}
	b.timed.open(r, clock)
	b.timed.original, b.timed.own = r, &b.request
	b.counted = limitedReader{ReadCloser: &b.timed, body: b}
	b.latest = &b.counted
	b.request.Body = b.latest
	return b, &b.request
}

// None returns the body of a request that came without one. A filter may yet give it one.
func None() *Body {
	b := &Body{Fallback: DefaultLimit}
	b.timed.ended.Store(true)
	b.limit.Store(Unlimited)
	return b
}

// SetLimit sets the size from now on. The time is limited unless the size is Unlimited.
func (b *Body) SetLimit(limit int64) {
	b.limit.Store(limit)
	b.timed.enable(limit != Unlimited)
}

// EndStreaming sets a limit if there is none.
func (b *Body) EndStreaming(limit int64) {
	if b.limit.Load() == Unlimited {
		b.SetLimit(limit)
	}
}

// Check returns an error if the body is known to be larger than limit.
func (b *Body) Check(r *http.Request, limit int64) error {
	if r.ContentLength > limit || b.latest != nil && b.latest.count.Load() > limit {
		return &http.MaxBytesError{Limit: limit}
	}
	return nil
}

// Adopt puts the limit on a reader that a filter has put into the request.
func (b *Body) Adopt(r *http.Request) {
	switch reader := r.Body.(type) {
	case nil:
		r.Body = http.NoBody
	case *limitedReader:
		if reader.body == b {
			return
		}
	case *replay:
		return
	}
	b.latest = &limitedReader{ReadCloser: r.Body, body: b}
	r.Body = b.latest
	b.stale = b.stale || b.buffered
	b.buffered = false
}

// NeedsMeasuring reports whether the body must be read for its size to be known, or for it to be read again.
func (b *Body) NeedsMeasuring(r *http.Request) bool { return r.ContentLength < 0 || b.stale }

// Bytes returns the whole body, and leaves the request's readable from its start.
func (b *Body) Bytes(r *http.Request) ([]byte, error) {
	b.Adopt(r)
	if !b.buffered {
		drained := b.latest != nil && b.latest.count.Load() > 0
		data, err := readAll(b.bounded(r), r.ContentLength)
		if err != nil {
			return nil, Unreadable(err, "the body could not be read")
		}
		// A reader that only wraps the buffer has no more than the end of it left, once someone has read from it.
		wraps := b.replay != nil && b.replay.Len() < len(b.data) && bytes.HasSuffix(b.data, data)
		keepBuffer := b.stale && (drained || wraps)
		if !keepBuffer {
			b.data = data
		}
		b.buffered, b.stale = true, false
	}
	b.Rewind(r)
	return b.data, nil
}

// Rewind gives the request what has been buffered, if anything.
func (b *Body) Rewind(r *http.Request) {
	if b.buffered {
		b.replay = &replay{*bytes.NewReader(b.data)}
		r.Body, r.ContentLength = b.replay, int64(len(b.data))
	}
}

func (b *Body) bounded(r *http.Request) io.ReadCloser {
	if b.limit.Load() == Unlimited {
		return http.MaxBytesReader(nil, r.Body, b.Fallback)
	}
	return r.Body
}

type limitedReader struct {
	io.ReadCloser
	body  *Body
	count atomic.Int64
	err   error
}

func (l *limitedReader) Read(p []byte) (int, error) {
	limit := l.body.limit.Load()
	left := limit - l.count.Load()
	if l.err == nil && left < 0 {
		l.err = &http.MaxBytesError{Limit: limit}
	}
	if l.err != nil {
		return 0, l.err
	}
	if int64(len(p)) > left {
		p = p[:left+1] // one more, to tell a body that ends at the limit from one that goes on
	}
	n, err := l.ReadCloser.Read(p)
	l.count.Add(int64(n))
	if int64(n) <= left {
		return n, err
	}
	l.err = &http.MaxBytesError{Limit: limit}
	return n - 1, l.err
}

type replay struct{ bytes.Reader }

func (*replay) Close() error { return nil }

// readAll sizes its buffer by the declared length, but trusts that only so far.
func readAll(r io.Reader, declared int64) ([]byte, error) {
	const maxTrusted = 32 << 10
	if declared <= 0 || declared > maxTrusted {
		return io.ReadAll(r)
	}
	// A filter may have replaced the body, so it can be of any length still.
	for data := make([]byte, 0, declared+1); ; data = slices.Grow(data, 1) {
		n, err := r.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		if err == io.EOF {
			return data, nil
		} else if err != nil {
			return nil, err
		}
	}
}

// Unreadable is the error for a body that could not be read or parsed.
func Unreadable(err error, what string) error {
	if refusal, ok := errors.AsType[*web.Refusal](err); ok {
		return refusal
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return &web.Refusal{Status: http.StatusRequestTimeout, Detail: "the body came too slowly", Cause: err}
	}
	return &web.Refusal{Status: http.StatusBadRequest, Detail: what, Cause: err}
}
