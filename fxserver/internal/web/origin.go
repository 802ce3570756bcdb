package web

import (
	"fmt"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/lazy"
)

var origin = lazy.Regexp(`^[a-z][a-z0-9+.-]*://(\*\.[\w-]+\.)?([\w.-]+|\[[0-9a-f:]+\])(:\d+)?$`)

// IsOrigin reports whether text is one origin, as a browser spells it.
func IsOrigin(text string) bool { return origin().MatchString(text) && !strings.Contains(text, "*") }

// CheckOrigins also accepts * and the subdomains of a domain.
func CheckOrigins(patterns []string) error {
	for _, pattern := range patterns {
		if pattern != "*" && !origin().MatchString(pattern) {
			return fmt.Errorf("%q is not an origin like https://shop.example or https://*.shop.example, without a path", pattern)
		}
	}
	return nil
}

// MatchOrigin reports whether an Origin header fits one of the patterns of [CheckOrigins].
func MatchOrigin(patterns []string, header string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		before, after, wild := strings.Cut(pattern, "*")
		return strings.EqualFold(pattern, header) || wild && strings.HasPrefix(header, before) && strings.HasSuffix(header, after)
	})
}
