package fxclient

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

var (
	// errCallersFault is no instance's failure, and no other would do better.
	errCallersFault   = errors.New("the request cannot be sent")
	errFailedResponse = errors.New("the response counts as a failure")
)

// unreachableFor is how long the backups of an instance are preferred after a connection to it has failed.
const unreachableFor = 5 * time.Second

// attempt is the outcome of one.
type attempt struct {
	node *node
	err  error
	// unsent is set if the request is certain not to have reached a server.
	unsent bool
}

// send returns a response whenever there is one, also for an attempt that has failed.
func (t *Transport) send(req *http.Request, body io.ReadCloser, to choice, p *policy, earlier int) (*http.Response, attempt) {
	ctx, done := t.begin(req.Context(), to.node, p, earlier)
	var connection *connecting
	if p.retries > earlier && (to.scheme == "https" || !idempotent(req)) || t.hasBackups() { // else the error tells enough
		ctx, connection = traceConnecting(ctx)
	}
	if body != nil && body != http.NoBody && req.GetBody == nil {
		body = &upload{ReadCloser: body}
	}
	out := req.WithContext(ctx)
	out.Body, out.Host, out.URL = body, t.config.HostHeader, to.urlOf(req.URL)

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

// recordOutcome tells the breaker of an outcome. For a success it returns the permit for the body.
func (t *Transport) recordOutcome(req *http.Request, to choice, p *policy, outcome attempt) permit {
	switch {
	case outcome.err == nil:
		to.permit.succeed()
		return to.permit.forBody()
	case t.isCallersFault(req, p, to.permit, outcome.err):
		to.permit.withdraw()
	case !outcome.unsent && mayBeShared(to.node, outcome.err):
		to.permit.failOnSharedConnection()
	default:
		to.permit.fail()
		if outcome.unsent && t.hasBackups() {
			to.unreachable.set(unreachableFor)
		}
	}
	return permit{}
}

func (t *Transport) hasBackups() bool { return len(t.nodes.Load().tiers) > 1 }

// mayBeShared reports whether an error may be the loss of an HTTP/2 connection, which all its requests suffer.
func mayBeShared(n *node, err error) bool {
	return n.scheme == "https" && !errors.Is(err, errFailedResponse) && !errors.Is(err, context.DeadlineExceeded)
}

// isCallersFault reports whether a failure says nothing about the instance. Where responseTimeout
// is set, only that limit makes an instance too slow. Where it is not, the caller's deadline does.
func (t *Transport) isCallersFault(req *http.Request, p *policy, attempt permit, err error) bool {
	ctx := req.Context()
	if errors.Is(err, errCallersFault) || errors.Is(ctx.Err(), context.Canceled) {
		return true
	}
	if errors.Is(err, errFailedResponse) {
		return false
	}
	if limit, timedOut := errors.AsType[timeoutError](err); timedOut {
		return time.Duration(limit) < t.config.Timeout
	}
	deadline, limited := ctx.Deadline() // http.Client's Timeout cancels a request just before its context ends
	allowed := max(p.timeout, t.config.Timeout)
	shorter := deadline.Sub(attempt.began) < allowed-allowed/100 // an equal one began a moment before the attempt
	return limited && allowed > 0 && shorter && !time.Now().Before(deadline)
}

// isUnsent goes by the error alone.
func isUnsent(err error) bool {
	if _, distrusted := errors.AsType[*tls.CertificateVerificationError](err); distrusted {
		return true
	}
	op, ok := errors.AsType[*net.OpError](err)
	if ok && op.Op == "remote error" {
		// In TLS 1.3 a server refuses the client's certificate after the client has begun to send, but before it reads any of that.
		return strings.Contains(op.Err.Error(), "certificate") || strings.Contains(op.Err.Error(), "handshake")
	}
	return ok && (op.Op == "dial" || op.Op == "proxyconnect")
}

// connecting follows net/http's search for a connection, which includes the TLS handshake.
type connecting struct{ began, succeeded atomic.Bool }

func traceConnecting(ctx context.Context) (context.Context, *connecting) {
	c := &connecting{}
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { c.began.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { c.succeeded.Store(true) },
	}), c
}

func (c *connecting) failed() bool { return c != nil && c.began.Load() && !c.succeeded.Load() }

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
