package filters

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"regexp"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// SecurityHeadersConfig changes the defaults of [SecurityHeaders].
type SecurityHeadersConfig struct {
	// Headers are added, or replace a default. An empty value removes one.
	Headers map[string]string `json:"headers"`
}

// SecurityHeaders keeps pages out of frames and to their own origin's scripts, styles
// and forms, turns off type sniffing, trims the Referer and, under TLS, insists on it for a year.
func SecurityHeaders(config SecurityHeadersConfig) (fxserver.Filter, error) {
	const strict = "Strict-Transport-Security"
	headers := map[string]string{
		"Content-Security-Policy":    "default-src 'self'; base-uri 'self'; form-action 'self'; frame-ancestors 'none'; object-src 'none'",
		"Cross-Origin-Opener-Policy": "same-origin",
		"Referrer-Policy":            "strict-origin-when-cross-origin",
		"X-Content-Type-Options":     "nosniff",
		"X-Frame-Options":            "DENY",
		strict:                       "max-age=31536000",
	}
	for name, value := range config.Headers {
		if err := web.CheckHeader(name, value); err != nil {
			return fxserver.Filter{}, err
		}
		headers[http.CanonicalHeaderKey(name)] = value
	}
	maps.DeleteFunc(headers, func(_, value string) bool { return value == "" })
	return fxserver.Filter{Name: "security-headers", Handler: func(c *gin.Context) {
		for name, value := range headers {
			if name != strict || web.IsTLS(c.Request) {
				web.SetHeader(c.Writer.Header(), name, value)
			}
		}
	}}, nil
}

// RequestIDConfig configures [RequestID].
type RequestIDConfig struct {
	// Header is read from the request and written to the response. Default: X-Request-Id.
	Header string `json:"header"`
}

type requestIDKey struct{}

var plainID = regexp.MustCompile(`^[\w.:=+/-]{1,128}$`)

// RequestID gives each request an id: the one that it came with, if that is a plain word, or a
// random one. It goes into the header, and into each line that is logged with the request's context.
func RequestID(config RequestIDConfig) (fxserver.Filter, error) {
	name := cmp.Or(config.Header, "X-Request-Id")
	return fxserver.Filter{Name: "request-id", Handler: func(c *gin.Context) {
		id := c.GetHeader(name)
		if !plainID.MatchString(id) {
			id = rand.Text()
		}
		c.Header(name, id)
		c.Request = c.Request.WithContext(wiring.WithLogAttr(context.WithValue(c.Request.Context(), requestIDKey{}, id), slog.String("request_id", id)))
	}}, web.CheckHeader(name, "")
}

// RequestIDOf returns the id that [RequestID] has given to ctx's request, or "".
func RequestIDOf(ctx context.Context) string {
	id, _ := web.Context(ctx).Value(requestIDKey{}).(string)
	return id
}

// ResponseTimeConfig configures [ResponseTime].
type ResponseTimeConfig struct {
	// Header is written to the response. Default: X-Response-Time.
	Header string `json:"header"`
}

// ResponseTime tells in a header how long it took until the response began, like "12ms".
func ResponseTime(config ResponseTimeConfig) (fxserver.Filter, error) {
	name := cmp.Or(config.Header, "X-Response-Time")
	return fxserver.Filter{Name: "response-time", Handler: func(c *gin.Context) {
		began, outer := time.Now(), c.Writer
		timed, finish := web.BeforeHeader(outer, func() { outer.Header().Set(name, fmt.Sprintf("%dms", time.Since(began).Milliseconds())) })
		c.Writer = timed
		defer func() { c.Writer = outer }()
		c.Next()
		finish()
	}}, web.CheckHeader(name, "")
}
