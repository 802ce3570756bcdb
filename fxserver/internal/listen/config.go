package listen

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// Config is a server's "http" section. The keys that Vert.x has too mean what they mean there.
type Config struct {
	Host string `json:"host" default:"0.0.0.0"`
	Port uint16 `json:"port" default:"80"`

	Security

	HTTP2 bool `json:"http2" default:"true"`
	H2C   bool `json:"h2c"`

	Compression      bool `json:"compressionSupported"`
	Decompression    bool `json:"decompressionSupported"`
	CompressionLevel int  `json:"compressionLevel" default:"6" validate:"min=1,max=9"`

	HeaderTimeout  time.Duration   `json:"headerTimeout" default:"10s" validate:"gt=0"`
	BodyTimeout    time.Duration   `json:"bodyTimeout" default:"1m" validate:"gte=0"`
	IdleTimeout    fxconf.Value    `json:"idleTimeout"`
	IdleUnit       string          `json:"idleTimeoutUnit" default:"SECONDS" validate:"oneof=MILLISECONDS SECONDS MINUTES HOURS"`
	MaxHeaderSize  fxconf.ByteSize `json:"maxHeaderSize" default:"64KiB" validate:"gt=0,lte=1073741824"`
	TrustedProxies []string        `json:"trustedProxies" validate:"dive,ip|cidr"`
	ProxyHeader    string          `json:"proxyHeader" default:"X-Forwarded-For"`
	StopDelay      time.Duration   `json:"stopDelay" validate:"gte=0"`

	idle    time.Duration
	ignored []string
}

// vertxOnly lists the options of Vert.x's servers that have no meaning in Go.
const vertxOnly = `acceptBacklog acceptUnmaskedFrames handle100ContinueAutomatically maxFormAttributeSize
	perFrameWebsocketCompressionSupported perMessageWebsocketCompressionSupported websocketAllowServerNoContext websocketCompressionLevel websocketPreferredClientNoContext
	perFrameWebSocketCompressionSupported perMessageWebSocketCompressionSupported sni webSocketAllowServerNoContext
	webSocketCompressionLevel webSocketPreferredClientNoContext webSocketSubProtocols websocketSubProtocols`

// Read reads a server's "http" section.
func Read(at fxconf.Value) (c Config, _ error) {
	ignored, err := tlsconf.Decode(at, &c, vertxOnly)
	c.ignored = ignored
	return c, errors.Join(err, c.readIdleTimeout(), requireGuards(at, c.SSL))
}

// requireGuards keeps a reference that is not set from turning TLS, or the checking of clients, off.
func requireGuards(at fxconf.Value, ssl bool) error {
	guards := []fxconf.Value{at.Key("ssl"), at.Key("clientAuth"), at.Key("clientAuthRequired"), at.Key("trustedProxies"), at.Key("proxyHeader")}
	if !at.Exists() {
		guards = append(guards, at)
	} else if ssl {
		guards = append(guards, at.Key("enabledSecureTransportProtocols"))
	}
	return entrydef.CheckResolved(guards...)
}

// Warn tells of what has no effect.
func (c *Config) Warn(log *slog.Logger) {
	if len(c.ignored) > 0 {
		log.Warn("these Vert.x options have no meaning here and are ignored", "keys", c.ignored)
	}
	if c.HasKeys() && !c.SSL {
		log.Warn("a certificate is configured, but http.ssl is not true: serving plain HTTP")
	}
}

// readIdleTimeout takes a bare number as Vert.x does, in seconds; and 0 as the default, not as never.
func (c *Config) readIdleTimeout() (err error) {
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

// Validate refuses what cannot work.
func (c *Config) Validate() error {
	if !httpguts.ValidHeaderFieldName(c.ProxyHeader) {
		return errors.New("proxyHeader must be the name of one header, such as X-Forwarded-For, X-Real-Ip or Forwarded")
	}
	return c.Check()
}

func (c *Config) address() string {
	return net.JoinHostPort(strings.Trim(c.Host, "[]"), strconv.Itoa(int(c.Port)))
}

// url is where a client on this machine reaches the server.
func (c *Config) url(bound netip.AddrPort) string {
	if bound.Addr().IsUnspecified() {
		bound = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), bound.Port())
	}
	if c.SSL {
		return "https://" + bound.String()
	}
	return "http://" + bound.String()
}
