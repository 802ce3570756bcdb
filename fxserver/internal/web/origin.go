package web

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

var origin = spelling.Pattern(`^[a-z][a-z0-9+.-]*://(\*\.[\w-]+\.)?([\w.-]+|\[[0-9a-f:]+\])(:\d+)?$`)

// ParseOrigins spells origins as a browser does: in lower case, and without a
// default port. It also accepts * and the subdomains of a domain.
func ParseOrigins(written []string) ([]string, error) {
	patterns := make([]string, len(written))
	for i, text := range written {
		pattern := strings.ToLower(strings.TrimSpace(text))
		if pattern != "*" && !origin().MatchString(pattern) {
			return nil, fmt.Errorf("%q is not an origin like https://shop.example or https://*.shop.example, without a path", text)
		}
		switch scheme, _, _ := strings.Cut(pattern, ":"); scheme {
		case "http":
			pattern = strings.TrimSuffix(pattern, ":80")
		case "https":
			pattern = strings.TrimSuffix(pattern, ":443")
		case "ws", "wss":
			return nil, fmt.Errorf("no page has the origin %q; name the site whose pages connect, with http or https", text)
		}
		patterns[i] = pattern
	}
	return patterns, nil
}

// NamesOrigin reports whether an Origin header fits one of the patterns of [ParseOrigins] other than *.
func NamesOrigin(patterns []string, header string) bool {
	header = strings.ToLower(header)
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		before, after, wild := strings.Cut(pattern, "*")
		return pattern != "*" && (pattern == header || wild && strings.HasPrefix(header, before) && strings.HasSuffix(header, after))
	})
}

type ambientKey struct{}

// NoteAmbient says that the request has been recognised by what a browser sends along whichever page asks, such as a cookie.
func NoteAmbient(c *gin.Context) { Store(c, ambientKey{}, true) }

// IsAmbient reports whether [NoteAmbient] has been called for a request.
func IsAmbient(ctx context.Context) bool { return ctx.Value(ambientKey{}) != nil }
