package fxclient

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

// errCallersFault is no instance's failure, and no other would do better.
var errCallersFault = errors.New("the request cannot be sent")

// send returns an error for a failed attempt, and a response whenever there is one.
func (t *Transport) send(req *http.Request, body io.ReadCloser, to ticket, p *policy) (*http.Response, error) {
	ctx, done := req.Context(), func() {}
	if p.timeout > 0 {
		ctx, done = context.WithTimeoutCause(ctx, p.timeout, tooSlow(p.timeout))
	}
	if cancel := done; t.leastLoaded {
		to.inFlight.Add(1)
		done = sync.OnceFunc(func() {
			to.inFlight.Add(-1)
			cancel()
		})
	}
	if body != nil && body != http.NoBody && req.GetBody == nil {
		body = &upload{ReadCloser: body}
	}
	out := req.WithContext(ctx)
	out.Body, out.Host, out.URL = body, "", to.urlOf(req.URL)
	res, err := t.base.RoundTrip(out)
	switch {
	case err != nil || res.StatusCode == http.StatusSwitchingProtocols || res.Body == http.NoBody:
		done()
	case p.buffered:
		res, err = buffer(res)
		done()
	case p.timeout > 0 || t.leastLoaded || to.breaker != nil:
		res.Body = &watchedBody{ReadCloser: res.Body, req: req, from: to.node, done: done}
	}
	if err == nil && p.fails(res) {
		err = fmt.Errorf("status %d: %w", res.StatusCode, errFailedResponse)
	} else if err != nil && unsendable(out) {
		err = fmt.Errorf("%w: %w", errCallersFault, err)
	}
	if err != nil && (callerLeft(req) || errors.Is(err, errCallersFault)) {
		to.report(errCallerLeft)
	} else {
		to.report(err)
	}
	return res, err
}

func callerLeft(req *http.Request) bool { return errors.Is(req.Context().Err(), context.Canceled) }

func unsendable(req *http.Request) bool {
	if u, ok := req.Body.(*upload); ok && u.failed.Load() {
		return true
	}
	for name, values := range req.Header {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(strings.Join(values, "")) {
			return true
		}
	}
	return strings.ContainsFunc(req.URL.RawQuery, func(r rune) bool { return r < ' ' || r == 0x7f })
}

// upload is a request's body that may break, as one that is passed on from a client can.
type upload struct {
	io.ReadCloser
	failed atomic.Bool
}

func (u *upload) Read(p []byte) (int, error) {
	n, err := u.ReadCloser.Read(p)
	if err != nil && err != io.EOF {
		u.failed.Store(true)
	}
	return n, err
}

// buffer makes a body that breaks off a failure of the attempt. It reads one byte more than [Do] takes.
func buffer(res *http.Response) (*http.Response, error) {
	data, err := io.ReadAll(io.LimitReader(res.Body, maxJSON+1))
	if _ = res.Body.Close(); err != nil {
		return nil, fmt.Errorf("read the response: %w", err)
	}
	res.Body = io.NopCloser(bytes.NewReader(data))
	return res, nil
}

func (l location) urlOf(u *url.URL) *url.URL {
	out := &url.URL{Scheme: l.scheme, Host: l.address, Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery}
	if l.root != "" || !strings.HasPrefix(u.Path, "/") {
		out.Path = l.root + "/" + strings.TrimPrefix(u.Path, "/")
		out.RawPath = (&url.URL{Path: l.root}).EscapedPath() + "/" + strings.TrimPrefix(u.EscapedPath(), "/")
	}
	return out
}

type tooSlow time.Duration

func (t tooSlow) Error() string { return "no response within " + time.Duration(t).String() }
func (tooSlow) Unwrap() error   { return context.DeadlineExceeded }

// watchedBody ends the attempt when it is closed, and tells the breaker if it breaks off.
type watchedBody struct {
	io.ReadCloser
	req    *http.Request
	from   *node // nil once its breaker has been told
	done   func()
	closed atomic.Bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && err != io.EOF && b.from != nil && b.from.breaker != nil && b.req.Context().Err() == nil && !b.closed.Load() {
		if tell, refused := b.from.breaker.Allow(); refused == nil {
			tell(err)
		}
		b.from = nil
	}
	return n, err
}

func (b *watchedBody) Close() error {
	defer b.done()
	b.closed.Store(true)
	return b.ReadCloser.Close()
}
