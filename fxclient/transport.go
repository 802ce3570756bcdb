package fxclient

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/fxsd"
)

// Transport is an http.RoundTripper for one service. It is safe for concurrent use.
type Transport struct {
	config      Config
	policy      policy
	leastLoaded bool
	discovery   *fxsd.Discovery
	base        http.RoundTripper
	log         *slog.Logger

	nodes            atomic.Pointer[nodes]
	settingInstances sync.Mutex
	turn, retryTurn  atomic.Uint32
	// budgetUsed is how much of the retry budget is used, in thousandths of a retry.
	budgetUsed atomic.Int64
}

// New returns a transport that makes each attempt with base, or with http.DefaultTransport
// if that is nil. discovery may be nil if the configuration has a location.
//
// To verify TLS against a server name that is not the instance's host, base must be an *http.Transport.
func New(config Config, discovery *fxsd.Discovery, base http.RoundTripper) (*Transport, error) {
	base = cmp.Or(base, http.DefaultTransport)
	if plain, ok := base.(*http.Transport); ok {
		base = newPools(plain)
	}
	t := &Transport{config: config, policy: config.policy(), leastLoaded: config.Balancer == "least-loaded", discovery: discovery, base: base, log: slog.Default()}
	t.nodes.Store(&nodes{})
	switch fixed := config.ServiceLocation; {
	case fixed != nil:
		t.config.ServiceName = cmp.Or(config.ServiceName, fixed.Instance().Addr())
		t.config.ServiceTags, t.config.CircuitBreaker = nil, nil
		t.setInstances([]fxsd.Instance{fixed.Instance()})
	case config.ServiceName == "":
		return nil, errors.New(`"serviceName" or "serviceLocation" is required`)
	case discovery == nil:
		return nil, fmt.Errorf(`to find %q, add fxsd.Module(); or set "serviceLocation"`, config.ServiceName)
	}
	return t, config.Validate()
}

// Service returns the name of the service.
func (t *Transport) Service() string { return t.config.ServiceName }

// CloseIdleConnections closes the idle connections of the base transport, if it has this method. http.Client's method of that name calls it.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

// RoundTrip implements http.RoundTripper. If the last attempt gets a response, that is
// returned even if it counts as a failure. An error names the service and each instance tried.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	p := &t.policy
	body := req.Body
	if overrides, ok := ctx.Value(optionsKey{}).([]Option); ok {
		p = new(t.policy)
		for _, override := range overrides {
			override(p)
		}
	}
	t.earnBudget()
	next, err := t.pick(ctx, nil)
	if err != nil {
		if body != nil {
			_ = body.Close() // as a RoundTripper must
		}
		return nil, err
	}
	var tried []attempt
	for {
		res, outcome := t.send(req, body, next, p, len(tried))
		if outcome.err == nil {
			return res, nil
		}
		tried = append(tried, outcome)
		var again bool
		next, again = t.retry(req, p, tried)
		switch {
		case !again && res != nil:
			return res, nil
		case !again:
			return nil, t.failure(tried)
		case res != nil:
			discard(res)
		}
		body, err = t.prepareRetry(req, next.node, len(tried))
		if err != nil {
			next.permit.withdraw()
			return nil, fmt.Errorf("%w; then: %w", t.failure(tried), err)
		}
	}
}

func (t *Transport) failure(tried []attempt) error {
	formats, args := []string{}, []any{t.config.ServiceName}
	for _, a := range tried {
		formats = append(formats, "%s: %w")
		args = append(args, a.node.address, a.err)
	}
	return fmt.Errorf("%s: tried "+strings.Join(formats, "; "), args...)
}
