package fxclient

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

// This file decides whose fault a failed attempt is, and whether its request has left.
//
//	the caller's: it cancelled, or the request cannot be sent   the breaker ignores it
//	a connection's, which other requests may have shared        the breaker counts it once for all
//	the instance's                                              the breaker counts it
//
// A request that has not left may be retried whatever its method.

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
	shorter := deadline.Sub(attempt.began) < allowed-allowed/100 // an equal limit began a moment before the attempt
	return limited && allowed > 0 && shorter && !time.Now().Before(deadline)
}

// isUnsent reports whether the error alone shows that the request has not reached a server.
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
