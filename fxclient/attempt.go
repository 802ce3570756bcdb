package fxclient

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

var (
	// errCallersFault is no instance's failure, and no other instance would do better.
	errCallersFault   = errors.New("the request cannot be sent")
	errFailedResponse = errors.New("the response counts as a failure")
)

// unreachableFor is how long the backups of an instance are preferred after a connection to it has failed.
const unreachableFor = 5 * time.Second

// attempt is the outcome of sending a request to one instance.
type attempt struct {
	node *node
	err  error
	// unsent is set if the request is certain not to have reached a server.
	unsent bool
}

// send makes one attempt, after a number of earlier ones. It returns a response whenever there is one, even if that counts as a failure.
func (t *Transport) send(req *http.Request, body io.ReadCloser, to choice, p *policy, earlier int) (*http.Response, attempt) {
	ctx, done := t.begin(req.Context(), to.node, p, earlier)
	var connection *connecting
	retryNeedsTrace := p.retries > earlier && (to.scheme == "https" || !idempotent(req))
	if retryNeedsTrace || t.hasBackups() { // else the error tells well enough whether the request was sent
		ctx, connection = traceConnecting(ctx)
	}
	if body != nil && body != http.NoBody && req.GetBody == nil {
		body = &upload{ReadCloser: body}
	}
	out := req.WithContext(ctx)
	out.Body = body
	out.Host = t.config.HostHeader
	out.URL = to.urlOf(req.URL)

	res, err := t.base.RoundTrip(out)
	streams := err == nil && res.StatusCode != http.StatusSwitchingProtocols && res.Body != http.NoBody
	if streams && p.buffered {
		res, err = buffer(res)
		streams = false
	}
	outcome := attempt{node: to.node, err: err}
	switch {
	case err == nil && p.fails(res):
		outcome.err = fmt.Errorf("status %d: %w", res.StatusCode, errFailedResponse)
		if pause := retryAfter(res.Header); pause > 0 {
			to.retryAfter.set(pause)
		}
	case err != nil && unsendable(out):
		outcome.err = fmt.Errorf("%w: %w", errCallersFault, err)
	case err != nil:
		outcome.unsent = isUnsent(err) || connection.failed()
	}

	bodyPermit := t.recordOutcome(req, to, p, outcome)
	switch {
	case !streams:
		bodyPermit.succeed()
		done()
	case p.timeout > 0 || t.leastLoaded || bodyPermit.breaker != nil:
		res.Body = &watchedBody{ReadCloser: res.Body, transport: t, node: to.node, req: req, policy: p, permit: bodyPermit, done: done}
	}
	return res, outcome
}

// begin returns the context of an attempt, and what ends it.
func (t *Transport) begin(ctx context.Context, to *node, p *policy, earlier int) (_ context.Context, done func()) {
	if earlier > 0 {
		ctx = context.WithValue(ctx, wiring.ResendCount{}, earlier)
	}
	if name := cmp.Or(t.config.ServerName, to.serverName); name != "" && to.scheme == "https" {
		host, _, _ := net.SplitHostPort(to.address) // it has been joined from these
		ctx = context.WithValue(ctx, peerKey{}, peer{name: name, host: host, orHost: t.config.ServerName == ""})
	}
	cancel := func() {}
	if p.timeout > 0 {
		ctx, cancel = context.WithTimeoutCause(ctx, p.timeout, timeoutError(p.timeout))
	}
	if !t.leastLoaded {
		return ctx, cancel
	}
	to.inFlight.Add(1)
	return ctx, releaseOnce(to, cancel)
}

func releaseOnce(n *node, cancel func()) func() {
	return sync.OnceFunc(func() {
		n.inFlight.Add(-1)
		cancel()
	})
}

func (t *Transport) hasBackups() bool { return len(t.nodes.Load().tiers) > 1 }

// buffer makes a body that breaks off a failure of the attempt. It reads one byte more than [Do] takes.
func buffer(res *http.Response) (*http.Response, error) {
	data, err := io.ReadAll(io.LimitReader(res.Body, maxJSON+1))
	_ = res.Body.Close()
	if err != nil {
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

type timeoutError time.Duration

func (t timeoutError) Error() string { return "no response within " + time.Duration(t).String() }
func (timeoutError) Unwrap() error   { return context.DeadlineExceeded }

// watchedBody ends the attempt when it is closed, and tells the breaker whether it broke off.
type watchedBody struct {
	io.ReadCloser
	transport *Transport
	node      *node
	req       *http.Request
	policy    *policy
	permit    permit
	done      func()
	reported  atomic.Bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.report(err)
	}
	return n, err
}

func (b *watchedBody) Close() error {
	defer b.done()
	b.report(io.EOF)
	return b.ReadCloser.Close()
}

func (b *watchedBody) report(err error) {
	reported := b.reported.Swap(true)
	switch {
	case reported:
	case errors.Is(err, io.EOF):
		b.permit.succeed()
	case b.req.Context().Err() != nil || b.transport.isCallersFault(b.req, b.policy, b.permit, err): // it may be a stream
		b.permit.withdraw()
	case mayBeShared(b.node, err):
		b.permit.failOnSharedConnection()
	default:
		b.permit.fail()
	}
}
