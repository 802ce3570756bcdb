package fxserver

import (
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/tlsconf"
)

// httpConfig is a server's "http" section. The keys that Vert.x has too mean what they mean there.
type httpConfig struct {
	Host string `json:"host" default:"0.0.0.0"`
	Port uint16 `json:"port" default:"80"`

	SSL bool `json:"ssl"`
	tlsconf.Options
	ClientAuth    string   `json:"clientAuth" default:"NONE"`
	OldClientAuth bool     `json:"clientAuthRequired"`
	Protocols     []string `json:"enabledSecureTransportProtocols" validate:"dive,oneof=TLSv1 TLSv1.1 TLSv1.2 TLSv1.3"`

	HTTP2 bool `json:"http2" default:"true"`
	H2C   bool `json:"h2c"`

	Compression      bool `json:"compressionSupported"`
	CompressionLevel int  `json:"compressionLevel" default:"6" validate:"min=1,max=9"`

	HeaderTimeout  time.Duration   `json:"headerTimeout" default:"10s" validate:"gt=0"`
	BodyTimeout    time.Duration   `json:"bodyTimeout" default:"1m" validate:"gte=0"`
	IdleTimeout    fxconf.Value    `json:"idleTimeout"`
	IdleUnit       string          `json:"idleTimeoutUnit" default:"SECONDS" validate:"oneof=MILLISECONDS SECONDS MINUTES HOURS"`
	MaxHeaderSize  fxconf.ByteSize `json:"maxHeaderSize" default:"64KiB" validate:"gt=0,lte=1073741824"`
	TrustedProxies []string        `json:"trustedProxies" validate:"dive,ip|cidr"`
	StopDelay      time.Duration   `json:"stopDelay" validate:"gte=0"`

	idle    time.Duration
	ignored []string
	off     bool
}

// vertxOnly lists the options of Vert.x's servers that have no meaning in Go.
const vertxOnly = `acceptBacklog acceptUnmaskedFrames decompressionSupported handle100ContinueAutomatically maxFormAttributeSize
	perFrameWebsocketCompressionSupported perMessageWebsocketCompressionSupported websocketAllowServerNoContext websocketCompressionLevel websocketPreferredClientNoContext
	perFrameWebSocketCompressionSupported perMessageWebSocketCompressionSupported sni webSocketAllowServerNoContext
	webSocketCompressionLevel webSocketPreferredClientNoContext webSocketSubProtocols websocketSubProtocols`

func readHTTP(at fxconf.Value) (c httpConfig, _ error) {
	ignored, err := tlsconf.Decode(at, &c, vertxOnly)
	c.ignored = ignored
	return c, errors.Join(err, c.readIdleTimeout())
}

// readIdleTimeout takes a bare number as Vert.x does, in seconds; and 0 as the default, not as never.
func (c *httpConfig) readIdleTimeout() (err error) {
	var number uint32
	if c.IdleTimeout.Decode(&number) == nil {
		unit := map[string]time.Duration{"MILLISECONDS": time.Millisecond, "SECONDS": time.Second, "MINUTES": time.Minute, "HOURS": time.Hour}
		c.idle = time.Duration(number) * unit[c.IdleUnit]
	} else {
		err = c.IdleTimeout.Decode(&c.idle)
	}
	if c.idle <= 0 {
		c.idle = 2 * time.Minute
	}
	return err
}

func (c *httpConfig) Validate() error {
	switch mode, known := c.clientAuth(); {
	case !known:
		return errors.New("clientAuth must be NONE, REQUEST or REQUIRED")
	case c.SSL && !c.HasKeys():
		return errors.New("ssl needs a certificate; set pemKeyCertOptions or pfxKeyCertOptions")
	case mode != tls.NoClientCert && (!c.SSL || !c.HasTrust()):
		return errors.New("clientAuth needs ssl, and the authorities to trust in pemTrustOptions or pfxTrustOptions")
	case len(c.Protocols) > 0 && !slices.Contains(c.Protocols, "TLSv1.2") && !slices.Contains(c.Protocols, "TLSv1.3"):
		return errors.New("enabledSecureTransportProtocols must hold TLSv1.2 or TLSv1.3; older versions are never served")
	}
	return nil
}

func (c *httpConfig) clientAuth() (tls.ClientAuthType, bool) {
	mode, known := map[string]tls.ClientAuthType{
		"NONE": tls.NoClientCert, "REQUEST": tls.VerifyClientCertIfGiven, "REQUIRED": tls.RequireAndVerifyClientCert,
	}[strings.ToUpper(c.ClientAuth)]
	if mode == tls.NoClientCert && c.OldClientAuth {
		mode = tls.RequireAndVerifyClientCert
	}
	return mode, known
}

func (c *httpConfig) address() string {
	return net.JoinHostPort(strings.Trim(c.Host, "[]"), strconv.Itoa(int(c.Port)))
}

// url is where a client on this machine reaches the server.
func (c *httpConfig) url(bound netip.AddrPort) string {
	if bound.Addr().IsUnspecified() {
		bound = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())
	}
	if c.SSL {
		return "https://" + bound.String()
	}
	return "http://" + bound.String()
}
