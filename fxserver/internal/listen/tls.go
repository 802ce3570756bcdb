package listen

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/tlsconf"
)

// renewEvery is how old the certificates may be at a handshake.
const renewEvery = time.Second

// certificates serves the TLS configuration, and reads it again as handshakes come,
// so that renewed files and reloaded values take effect without a goroutine to watch them.
type certificates struct {
	http    *Config
	options func() tlsconf.Options
	log     *slog.Logger

	current  atomic.Pointer[tls.Config]
	renewing sync.Mutex
	read     time.Time
	failure  string
}

func (c *certificates) load() error {
	c.read = time.Now()
	options := c.options()
	own, ownErr := options.Certificates()
	roots, rootsErr := options.Roots()
	if err := errors.Join(ownErr, rootsErr); err != nil {
		return err
	}
	config := &tls.Config{Certificates: own, ClientCAs: roots, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}
	config.ClientAuth, _ = c.http.clientAuth()
	// Without roots of our own, Go would trust every public authority to vouch for clients.
	if len(own) == 0 || config.ClientAuth != tls.NoClientCert && roots == nil {
		return errors.New("the certificate or the trusted authorities are no longer configured")
	}
	if c.http.HTTP2 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	if versions := c.http.Protocols; len(versions) > 0 && !slices.Contains(versions, "TLSv1.2") {
		config.MinVersion = tls.VersionTLS13
	} else if len(versions) > 0 && !slices.Contains(versions, "TLSv1.3") {
		config.MaxVersion = tls.VersionTLS12
	}
	c.current.Store(config)
	return nil
}

func (c *certificates) forClient(*tls.ClientHelloInfo) (*tls.Config, error) {
	if c.renewing.TryLock() {
		defer c.renewing.Unlock()
		if time.Since(c.read) >= renewEvery {
			c.renew()
		}
	}
	return c.current.Load(), nil
}

func (c *certificates) renew() {
	switch err := c.load(); {
	case err == nil:
		c.failure = ""
	case err.Error() != c.failure:
		c.failure = err.Error()
		c.log.Error("cannot renew the certificates; the previous ones stay", "error", err)
	}
}
