// Package fxclient sends HTTP requests to a service's instances, with load balancing,
// retries and circuit breakers.
//
//	fxsd.Module(),
//	fxclient.Module("inventory"), // provides an *http.Client named "inventory"
//	...
//	stock, err := fxclient.Get[Stock](ctx, client, "/stock/tea")
//
// A [Transport] is an http.RoundTripper, so any client library can use it. It takes only the path
// and the query from a request's URL, and chooses the rest. See docs/discovery.md.
package fxclient

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxsd"
)

// Config describes the client of one service. Its zero values are the defaults.
type Config struct {
	// ServiceName is what discovery is asked for. An instance must have all of ServiceTags.
	ServiceName string   `json:"serviceName"`
	ServiceTags []string `json:"serviceTags"`
	// ServiceLocation, if it is set, takes the place of discovery and of the breaker.
	ServiceLocation *fxsd.Location `json:"serviceLocation"`
	// Balancer is round-robin (the default) or least-loaded.
	Balancer string `json:"balancer"`

	// ServerName is what TLS is verified against, in place of each instance's name.
	ServerName string `json:"serverName"`
	// HostHeader takes the place of each instance's address in the Host header.
	HostHeader string `json:"hostHeader"`

	// Timeout limits each attempt, up to the end of its body. By default only the request's context does.
	Timeout time.Duration `json:"responseTimeout"`
	// FailureCodes are the statuses that count as failures. By default none does.
	FailureCodes []int `json:"failureHttpCodes"`

	// Retries is the number of attempts after the first.
	Retries int `json:"retries"`
	// These two default to true.
	RetryFailedResponse *bool `json:"retryFailedResponse"`
	RetryOnError        *bool `json:"retryOnException"`
	// RetryNonIdempotent also retries a POST or a PATCH that a server may have got.
	RetryNonIdempotent bool `json:"retryNonIdempotent"`
	// RetryBackoff is the most that the first retry waits. It doubles, up to 1 s. Default: 25 ms.
	RetryBackoff time.Duration `json:"retryBackoff"`
	// RetryBudget is the retries that each request earns; at most 100 are saved up. Default: 0.2.
	RetryBudget float64 `json:"retryBudget"`

	// CircuitBreaker, if it is set, gives each instance a breaker.
	CircuitBreaker *Breaker `json:"circuitBreaker"`
}

// Breaker keeps requests from an instance that fails, and then lets one through to see if it is well again.
type Breaker struct {
	Off bool `json:"off"`
	// MaxFailures in a row open it, however long each takes. It takes one more
	// if the instance was not asked for a whole Window among them. Defaults: 5, and 10 s.
	MaxFailures uint32        `json:"maxFailures"`
	Window      time.Duration `json:"failuresRollingWindow" validate:"gte=0"`
	// ResetTimeout is how long it stays open; negative is for good. Default: 30 s.
	ResetTimeout time.Duration `json:"resetTimeout"`
	// FailureRate, above 0 and up to 1, also opens it when that share of the requests
	// within Window has failed, if there were at least MinRequests. Defaults: off, and 20.
	FailureRate float64 `json:"failureRate" validate:"gte=0,lte=1"`
	MinRequests uint32  `json:"minRequests"`
}

// Validate refuses what cannot work.
func (c Config) Validate() error {
	switch {
	case !slices.Contains([]string{"", "round-robin", "least-loaded"}, c.Balancer):
		return errors.New("balancer must be round-robin or least-loaded")
	case c.Retries < 0 || c.Timeout < 0 || c.RetryBackoff < 0 || c.RetryBudget < 0 || c.CircuitBreaker != nil && c.CircuitBreaker.Window < 0:
		return errors.New("no count, time or budget may be negative")
	case c.CircuitBreaker != nil && (c.CircuitBreaker.FailureRate < 0 || c.CircuitBreaker.FailureRate > 1):
		return errors.New("failureRate is a share from 0 to 1, such as 0.5")
	case !httpguts.ValidHostHeader(c.HostHeader):
		return errors.New("hostHeader must be a host, perhaps with a port")
	case strings.ContainsAny(c.ServerName, "/ "):
		return errors.New("serverName must be a name as a certificate has it, such as orders.example")
	case slices.ContainsFunc(c.FailureCodes, func(code int) bool { return code < 100 || code > 599 }):
		return errors.New("failureHttpCodes must be HTTP statuses")
	}
	return nil
}

// policy is what a request may override.
type policy struct {
	retries                        int
	timeout                        time.Duration
	fails                          func(*http.Response) bool
	onResponse, onError, anyMethod bool
	buffered                       bool
}

func (c Config) policy() policy {
	p := policy{
		retries: c.Retries, timeout: c.Timeout, anyMethod: c.RetryNonIdempotent,
		onResponse: c.RetryFailedResponse == nil || *c.RetryFailedResponse, onError: c.RetryOnError == nil || *c.RetryOnError,
	}
	FailureCodes(c.FailureCodes...)(&p)
	return p
}

// Option changes the configuration for some requests.
type Option func(*policy)

type optionsKey struct{}

// With returns a context whose requests have the options.
func With(ctx context.Context, opts ...Option) context.Context {
	earlier, _ := ctx.Value(optionsKey{}).([]Option)
	return context.WithValue(ctx, optionsKey{}, slices.Concat(earlier, opts))
}

// Retries overrides the number of attempts after the first.
func Retries(n int) Option { return func(p *policy) { p.retries = n } }

// Timeout overrides the limit on each attempt. 0 is none.
func Timeout(d time.Duration) Option { return func(p *policy) { p.timeout = d } }

// FailureCodes overrides the statuses that count as failures.
func FailureCodes(codes ...int) Option {
	return FailWhen(func(res *http.Response) bool { return slices.Contains(codes, res.StatusCode) })
}

// FailWhen has a function tell a failure, from a response's status and header.
func FailWhen(fails func(*http.Response) bool) Option { return func(p *policy) { p.fails = fails } }

// RetryFailedResponse overrides whether a response that counts as a failure is retried.
func RetryFailedResponse(on bool) Option { return func(p *policy) { p.onResponse = on } }

// RetryOnError overrides whether an attempt that got no response is retried.
func RetryOnError(on bool) Option { return func(p *policy) { p.onError = on } }

// Idempotent says that a request may be repeated, whatever its method.
func Idempotent() Option { return func(p *policy) { p.anyMethod = true } }
