package listen

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Security is the keys for TLS that every kind of server has.
type Security struct {
	SSL bool `json:"ssl"`
	tlsconf.Options
	ClientAuth    string   `json:"clientAuth" default:"NONE"`
	OldClientAuth bool     `json:"clientAuthRequired"`
	Protocols     []string `json:"enabledSecureTransportProtocols" validate:"dive,oneof=TLSv1 TLSv1.1 TLSv1.2 TLSv1.3"`
}

// Check refuses what cannot work.
func (s *Security) Check() error {
	switch mode, known := s.clientAuth(); {
	case !known:
		return errors.New("clientAuth must be NONE, REQUEST or REQUIRED")
	case s.SSL && !s.HasKeys():
		return errors.New("ssl needs a certificate; set pemKeyCertOptions or pfxKeyCertOptions")
	case mode != tls.NoClientCert && (!s.SSL || !s.HasTrust()):
		return errors.New("clientAuth needs ssl, and the authorities to trust in pemTrustOptions or pfxTrustOptions")
	case len(s.Protocols) > 0 && !slices.Contains(s.Protocols, "TLSv1.2") && !slices.Contains(s.Protocols, "TLSv1.3"):
		return errors.New("enabledSecureTransportProtocols must hold TLSv1.2 or TLSv1.3; older versions are never served")
	}
	return nil
}

func (s *Security) clientAuth() (tls.ClientAuthType, bool) {
	mode, known := map[string]tls.ClientAuthType{
		"NONE": tls.NoClientCert, "REQUEST": tls.VerifyClientCertIfGiven, "REQUIRED": tls.RequireAndVerifyClientCert,
	}[strings.ToUpper(s.ClientAuth)]
	if mode == tls.NoClientCert && s.OldClientAuth {
		mode = tls.RequireAndVerifyClientCert
	}
	return mode, known
}

// ServerTLS reads the certificates that keys names, and reads them again as handshakes come.
func (s *Security) ServerTLS(keys func() tlsconf.Options, protocols []string, log *slog.Logger) (*tls.Config, error) {
	certs := &certificates{security: s, protocols: protocols, options: keys, log: log}
	return &tls.Config{GetConfigForClient: certs.forClient, NextProtos: protocols}, certs.load()
}

// renewEvery is how old the certificates may be at a handshake.
const renewEvery = time.Second

// certificates serves the TLS configuration, and reads it again as handshakes come,
// so that renewed files and reloaded values take effect without a goroutine to watch them.
type certificates struct {
	security  *Security
	protocols []string // for ALPN
	options   func() tlsconf.Options
	log       *slog.Logger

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
	config := &tls.Config{Certificates: own, ClientCAs: roots, MinVersion: tls.VersionTLS12, NextProtos: c.protocols}
	config.ClientAuth, _ = c.security.clientAuth()
	// Without roots of our own, Go would trust every public authority to vouch for clients.
	if len(own) == 0 || config.ClientAuth != tls.NoClientCert && roots == nil {
		return errors.New("the certificate or the trusted authorities are no longer configured")
	}
	if versions := c.security.Protocols; len(versions) > 0 && !slices.Contains(versions, "TLSv1.2") {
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
