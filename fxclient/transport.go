package fxclient

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/contexts"
)

// Transport is an http.RoundTripper for one service. It is safe for concurrent use.
type Transport struct {
	config      Config
	policy      policy
	leastLoaded bool
	discovery   *fxsd.Discovery
	base        http.RoundTripper
	log         *slog.Logger

	nodes           atomic.Pointer[nodes]
	adopting        sync.Mutex
	turn, retryTurn atomic.Uint32
	// spent is how much of the retry budget is used, in thousandths of a retry.
	spent atomic.Int64
}

const retryCost, maxSpent = 1000, 100 * 1000

// New returns a transport that makes each attempt with base, or with http.DefaultTransport
// if that is nil. discovery may be nil if the configuration has a location.
func New(config Config, discovery *fxsd.Discovery, base http.RoundTripper) (*Transport, error) {
	t := &Transport{config: config, policy: config.policy(), leastLoaded: config.Balancer == "least-loaded", discovery: discovery, base: cmp.Or(base, http.DefaultTransport), log: slog.Default()}
	t.nodes.Store(&nodes{})
	switch fixed := config.ServiceLocation; {
	case fixed != nil:
		t.config.ServiceName, t.config.ServiceTags, t.config.CircuitBreaker = cmp.Or(config.ServiceName, fixed.Instance().Addr()), nil, nil
		t.adopt([]fxsd.Instance{fixed.Instance()})
	case config.ServiceName == "":
		return nil, errors.New(`"serviceName" or "serviceLocation" is required`)
	case discovery == nil:
		return nil, fmt.Errorf(`to find %q, add fxsd.Module(); or set "serviceLocation"`, config.ServiceName)
	}
	return t, config.Validate()
}

// Service returns the name of the service.
func (t *Transport) Service() string { return t.config.ServiceName }

// attempt is one that has failed.
type attempt struct {
	node *node
	err  error
}

// RoundTrip implements http.RoundTripper. If the last attempt gets a response, that is
// returned even if it counts as a failure. An error names the service and each instance tried.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, p, body := req.Context(), &t.policy, req.Body
	if overrides, ok := ctx.Value(optionsKey{}).([]Option); ok {
		p = new(t.policy)
		for _, override := range overrides {
			override(p)
		}
	}
	if t.spent.Load() > 0 {
		t.spent.Add(-int64(cmp.Or(t.config.RetryBudget, 0.2) * retryCost))
	}
	next, err := t.pick(ctx, nil)
	if err != nil {
		if body != nil {
			_ = body.Close() // as a RoundTripper must
		}
		return nil, err
	}
	for tried := []attempt(nil); ; {
		res, err := t.send(req, body, next, p)
		if err == nil {
			return res, nil
		}
		tried = append(tried, attempt{next.node, err})
		var again bool
		if next, again = t.retry(req, p, tried); !again && res != nil {
			return res, nil
		} else if !again {
			return nil, t.failure(tried)
		}
		if res != nil {
			_ = res.Body.Close() // unread, since it may never end
		}
		if body, err = t.prepareRetry(req, len(tried)); err != nil {
			next.report(errCallerLeft)
			return nil, fmt.Errorf("%w; then: %w", t.failure(tried), err)
		}
	}
}

// unsent reports whether the request is certain not to have reached a server.
func unsent(err error) bool {
	_, distrusted := errors.AsType[*tls.CertificateVerificationError](err)
	op, ok := errors.AsType[*net.OpError](err)
	return distrusted || ok && op.Op == "dial"
}

func idempotent(req *http.Request) bool {
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete, "QUERY":
		return true
	}
	return req.Header.Get("Idempotency-Key") != ""
}

// retry decides whether there is another attempt, and where.
func (t *Transport) retry(req *http.Request, p *policy, tried []attempt) (_ ticket, again bool) {
	err, wanted := tried[len(tried)-1].err, p.onError
	if errors.Is(err, errFailedResponse) {
		wanted = p.onResponse
	}
	replayable := req.Body == nil || req.Body == http.NoBody || req.GetBody != nil
	if !wanted || !replayable || errors.Is(err, errCallersFault) || len(tried) > p.retries || req.Context().Err() != nil {
		return ticket{}, false
	}
	// What never left costs the servers nothing, so it is safe and free to send elsewhere.
	if !unsent(err) {
		if !p.anyMethod && !idempotent(req) {
			return ticket{}, false
		} else if t.spent.Add(retryCost) > maxSpent {
			t.spent.Add(-retryCost)
			return ticket{}, false
		}
	}
	next, err := t.pick(req.Context(), tried)
	return next, err == nil
}

func (t *Transport) prepareRetry(req *http.Request, failures int) (io.ReadCloser, error) {
	first := cmp.Or(t.config.RetryBackoff, 25*time.Millisecond)
	if !contexts.Sleep(req.Context(), rand.N(min(first<<min(failures-1, 10), max(first, time.Second)))) {
		return nil, req.Context().Err()
	}
	if req.GetBody == nil {
		return req.Body, nil
	}
	return req.GetBody()
}

func (t *Transport) failure(tried []attempt) error {
	formats, args := []string{}, []any{t.config.ServiceName}
	for _, a := range tried {
		formats, args = append(formats, "%s: %w"), append(args, a.node.address, a.err)
	}
	return fmt.Errorf("%s: tried "+strings.Join(formats, "; "), args...)
}
