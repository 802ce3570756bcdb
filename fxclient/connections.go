package fxclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fxkit/fxkit/internal/httpclient"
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
	to, named := req.Context().Value(peerKey{}).(peer)
	if !named {
		return p.base.RoundTrip(req)
	}
	res, err := p.of(to).RoundTrip(req)
	mismatch, ok := errors.AsType[x509.HostnameError](err)
	if !ok || !to.orHost || mismatch.Certificate.VerifyHostname(to.host) != nil {
		return res, err
	}
	p.byPeer.Add(to, p.base)
	if !replayable(req) {
		return nil, err
	}
	again := *req
	if req.GetBody != nil {
		again.Body, err = req.GetBody()
		if err != nil {
			return nil, err
		}
	}
	return p.base.RoundTrip(&again)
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
