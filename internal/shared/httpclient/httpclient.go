// Package httpclient makes HTTP transports from configuration in the shape of Vert.x's client options.
package httpclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Options is the keys that all our clients share.
type Options struct {
	tlsconf.Options
	TrustAll       bool          `json:"trustAll"`
	VerifyHost     bool          `json:"verifyHost" default:"true"`
	ConnectTimeout time.Duration `json:"connectTimeout" default:"5s" validate:"gt=0"`
	KeepAlive      bool          `json:"keepAlive" default:"true"`
	MaxPoolSize    int           `json:"maxPoolSize" validate:"gte=0"`
	ServerName     string        `json:"serverName"`
	Proxy          Proxy         `json:"proxy"`
	// PingInterval is how long an HTTP/2 connection may be silent before it is pinged, and then before it is given up.
	PingInterval time.Duration `json:"pingInterval" default:"10s" validate:"gt=0"`
}

// Proxy is a proxy's URL, or "environment" for what HTTPS_PROXY and its kin say. Its zero value is none.
type Proxy struct {
	choose func(*http.Request) (*url.URL, error)
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Proxy) UnmarshalText(text []byte) error {
	u, err := url.Parse(string(text))
	switch {
	case len(text) == 0:
	case string(text) == "environment":
		p.choose = http.ProxyFromEnvironment
	case err == nil && u.Host != "" && slices.Contains([]string{"http", "https", "socks5", "socks5h"}, u.Scheme):
		p.choose = http.ProxyURL(u)
	default:
		return errors.New(`write a URL such as http://proxy:3128 or socks5://proxy:1080, or "environment"`)
	}
	return nil
}

// Decode fills target, which holds [Options]. It returns a warning if some keys are ignored, or unsafe.
func Decode(at fxconf.Value, target any) (warning string, _ error) {
	ignored, err := tlsconf.Decode(at, target, `defaultHost defaultPort forceSni http2ClearTextUpgrade http2KeepAliveTimeout http2MaxPoolSize
		http2MultiplexingLimit idleTimeout idleTimeoutUnit keepAliveTimeout maxHeaderSize maxRedirects maxWaitQueueSize metricsName
		pipelining pipeliningLimit poolCleanerPeriod protocolVersion sendUnmaskedFrames tryUseCompression userAgent userAgentEnabled`)
	var warnings []string
	if len(ignored) > 0 {
		warnings = append(warnings, fmt.Sprintf("these Vert.x options have no meaning here and are ignored: %v", ignored))
	}
	if o, ok := target.(interface{ Lax() bool }); ok && err == nil && o.Lax() {
		warnings = append(warnings, LaxWarning)
	}
	return strings.Join(warnings, "; "), err
}

// LaxWarning is for options that are [Options.Lax].
const LaxWarning = "certificates are not fully checked, so anyone on the way can pose as the server"

// Lax reports whether a check of certificates is off.
func (o Options) Lax() bool { return o.TrustAll || !o.VerifyHost }

// Transport reads the certificates.
func (o Options) Transport() (*http.Transport, error) {
	const idleForEachHost = 256
	secure, err := o.Client()
	secure.ServerName, secure.InsecureSkipVerify = o.ServerName, o.Lax()
	if !o.TrustAll && !o.VerifyHost {
		secure.VerifyConnection = func(state tls.ConnectionState) error { // all but the name
			options := x509.VerifyOptions{Roots: secure.RootCAs, Intermediates: x509.NewCertPool()}
			for _, cert := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(cert)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		}
	}
	return &http.Transport{
		DialContext: (&net.Dialer{Timeout: o.ConnectTimeout}).DialContext, TLSClientConfig: secure, TLSHandshakeTimeout: o.ConnectTimeout, ForceAttemptHTTP2: true,
		DisableKeepAlives: !o.KeepAlive, MaxConnsPerHost: o.MaxPoolSize, MaxIdleConnsPerHost: idleForEachHost, IdleConnTimeout: 90 * time.Second,
		Proxy: o.Proxy.choose, HTTP2: &http.HTTP2Config{SendPingTimeout: o.PingInterval, PingTimeout: o.PingInterval, WriteByteTimeout: 2 * o.PingInterval},
	}, err
}

// Reach returns a client for a server that is asked now and then. It keeps no connection, which
// would need an owner to close it, and reads at most 64 MiB of a response. Over TLS, the server's own
// variables fill in what the options lack: prefix_CACERT, _CLIENT_CERT, _CLIENT_KEY and _TLS_SERVER_NAME.
func (o Options) Reach(server *url.URL, variables Variables, prefix string) (*http.Client, error) {
	if server.Scheme == "https" && !o.HasTrust() {
		o.TrustPEM = ambientTrust(variables, prefix)
	}
	if cert := variables.Get(prefix + "_CLIENT_CERT"); server.Scheme == "https" && cert != "" && !o.HasKeys() {
		o.PEM = &tlsconf.PEMKeys{CertPath: cert, KeyPath: variables.Get(prefix + "_CLIENT_KEY")}
	}
	o.KeepAlive, o.MaxPoolSize = false, 0
	t, err := o.Transport()
	t.TLSClientConfig.ServerName = cmp.Or(o.ServerName, variables.Get(prefix+"_TLS_SERVER_NAME"))
	if server.Scheme == "unix" {
		dial := t.DialContext
		t.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, "unix", server.Path) }
	}
	return &http.Client{Transport: bounded{t}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}, err
}

func ambientTrust(variables Variables, prefix string) *tlsconf.PEMTrust {
	authority := variables.Get(prefix + "_CACERT")
	if authority == "" {
		return nil
	}
	return &tlsconf.PEMTrust{CertPaths: []string{authority}}
}

// Base returns what the URLs of a client from [Options.Reach] start with.
func Base(server *url.URL) string {
	if server.Scheme == "unix" {
		return "http://localhost"
	}
	return server.String()
}

type bounded struct{ http.RoundTripper }

func (b bounded) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := b.RoundTripper.RoundTrip(req)
	if err == nil {
		res.Body = http.MaxBytesReader(nil, res.Body, 64<<20)
	}
	return res, err
}
