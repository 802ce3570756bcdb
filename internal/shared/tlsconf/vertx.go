package tlsconf

import (
	"errors"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf"
)

// socketOnly lists the options of Vert.x's sockets that have no meaning in Go.
const socketOnly = `alpnVersions decoderInitialBufferSize http2ConnectionWindowSize initialSettings jdkSslEngineOptions logActivity
	maxChunkSize maxInitialLineLength maxWebSocketFrameSize maxWebSocketMessageSize maxWebsocketFrameSize maxWebsocketMessageSize
	openSslEngineOptions receiveBufferSize reuseAddress reusePort sendBufferSize soLinger sslHandshakeTimeout sslHandshakeTimeoutUnit
	tcpCork tcpFastOpen tcpKeepAlive tcpNoDelay tcpQuickAck trafficClass useAlpn usePooledBuffers `

// Decode fills target from Vert.x's options for a server or a client. It returns the paths of those that
// it ignores, which include the words of alsoIgnored, and refuses those that it would be unsafe to ignore.
func Decode(at fxconf.Value, target any, alsoIgnored string) (ignored []string, _ error) {
	refused := map[string]string{
		"keyStoreOptions":     ConvertJKS + ", and use pfxKeyCertOptions",
		"trustStoreOptions":   ConvertJKS + ", and use pfxTrustOptions",
		"jksTrustOptions":     ConvertJKS + ", and use pfxTrustOptions",
		"enabledCipherSuites": "Go chooses safe cipher suites itself; remove the key",
		"proxyOptions":        `write it as a URL, as in "proxy": "http://proxy:3128"`,
		"crlPaths":            "revocation lists are not checked; remove the key, and use short-lived certificates",
		"crlValues":           "revocation lists are not checked; remove the key, and use short-lived certificates",
	}
	var errs []error
	rest, meaningless := at, strings.Fields(socketOnly+alsoIgnored)
	for _, key := range at.Keys() {
		v := at.Key(key)
		switch mend, isRefused := refused[key]; {
		case !isRefused && !slices.Contains(meaningless, key):
			continue
		case !v.Exists() || v.String() == "[]":
		case isRefused:
			errs = append(errs, v.Errorf("%s", mend))
		default:
			ignored = append(ignored, v.Path())
		}
		rest = rest.Without(key)
	}
	return ignored, errors.Join(append(errs, rest.Decode(target))...)
}
