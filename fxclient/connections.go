package fxclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

// connections is the service that owns the connections of a client of [Module].
type connections struct {
	options httpclient.Options
	pools   atomic.Pointer[pools]
}

func (c *connections) Start(context.Context) error {
	base, err := c.options.Transport()
	c.pools.Store(newPools(base))
	return err
}

func (c *connections) Stop(context.Context) error {
	c.pools.Load().CloseIdleConnections()
	return nil
}

func (c *connections) RoundTrip(req *http.Request) (*http.Response, error) {
	pools := c.pools.Load()
	if pools == nil {
		return nil, errors.New("the client has not been started; send requests from Start, not from a constructor")
	}
	return pools.RoundTrip(req)
}

// peer is the name that an attempt's context asks TLS to verify, where that is not the host of its URL.
type peer struct {
	name, host string
	// orHost also lets in a certificate for the host, since the name was only discovered.
	orHost bool
}

type peerKey struct{}

// pools has a transport for each peer, since net/http has one server name for all of a transport's connections.
type pools struct {
	base   *http.Transport
	byPeer *lru.Cache[peer, *http.Transport]
}

func newPools(base *http.Transport) *pools {
	const maxPeers = 1024
	byPeer, _ := lru.NewWithEvict(maxPeers, func(_ peer, pool *http.Transport) { pool.CloseIdleConnections() }) // it fails only for a bad size
	return &pools{base, byPeer}
}

func (p *pools) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := p.checkProxy(req); err != nil {
		if req.Body != nil {
			_ = req.Body.Close() // as a RoundTripper must
		}
		return nil, err
	}
	to, named := req.Context().Value(peerKey{}).(peer)
	if !named {
		return p.base.RoundTrip(req)
	}
	if !to.orHost {
		return p.of(to).RoundTrip(req)
	}
	return p.toNameOrHost(req, to)
}

// checkProxy refuses a Host header that a proxy would take for the address to send the request to.
func (p *pools) checkProxy(req *http.Request) error {
	if p.base.Proxy == nil || req.Host == "" || req.URL.Scheme != "http" {
		return nil
	}
	if proxy, _ := p.base.Proxy(req); proxy == nil || !strings.HasPrefix(proxy.Scheme, "http") { // the transport reports its error
		return nil
	}
	return fmt.Errorf(`%w: an HTTP proxy would send it to "hostHeader", not to the instance; drop one of the two, or use TLS or a socks5 proxy`, errCallersFault)
}

// toNameOrHost verifies what the instance's certificate was last found to be for, and else the other.
func (p *pools) toNameOrHost(req *http.Request, to peer) (*http.Response, error) {
	first, body := *req, &heldBody{ReadCloser: req.Body}
	if req.Body != nil && req.Body != http.NoBody {
		first.Body = body
	}
	pool := p.of(to)
	res, err := pool.RoundTrip(&first)
	other := to.host
	if pool == p.base {
		other = to.name
	}
	mismatch, ok := errors.AsType[x509.HostnameError](err)
	if !ok || mismatch.Certificate.VerifyHostname(other) != nil || body.read.Load() {
		body.release()
		return res, err
	}
	if pool == p.base {
		p.byPeer.Remove(to)
		return p.of(to).RoundTrip(req)
	}
	p.byPeer.Add(to, p.base)
	return p.base.RoundTrip(req)
}

// heldBody stays open until it is released, so that a body which has not been read can be sent elsewhere.
type heldBody struct {
	io.ReadCloser
	read             atomic.Bool
	mu               sync.Mutex
	closed, released bool
}

func (b *heldBody) Read(p []byte) (int, error) {
	if !b.read.Swap(true) {
		b.release()
	}
	return b.ReadCloser.Read(p)
}

func (b *heldBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	if b.released {
		return b.ReadCloser.Close()
	}
	return nil
}

func (b *heldBody) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed && !b.released {
		_ = b.ReadCloser.Close() // whoever closed it has gone
	}
	b.released = true
}

func (p *pools) of(to peer) *http.Transport {
	if pool, ok := p.byPeer.Get(to); ok {
		return pool
	}
	pool := p.base.Clone()
	if pool.TLSClientConfig == nil {
		pool.TLSClientConfig = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if pool.TLSClientConfig.ServerName == "" || !to.orHost {
		pool.TLSClientConfig.ServerName = to.name
	}
	if pool.TLSNextProto["h2"] != nil { // it would put connections into the base's pool
		pool.TLSNextProto, pool.ForceAttemptHTTP2 = nil, true
	}
	if earlier, raced, _ := p.byPeer.PeekOrAdd(to, pool); raced {
		return earlier
	}
	return pool
}

func (p *pools) CloseIdleConnections() {
	p.base.CloseIdleConnections()
	for _, pool := range p.byPeer.Values() {
		pool.CloseIdleConnections()
	}
}
