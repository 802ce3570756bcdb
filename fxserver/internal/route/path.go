// Package route matches request paths and hosts against patterns, through an index.
package route

import (
	"path"
	"strings"
)

// Path is a request's path in the one spelling that every match sees.
type Path struct {
	// Clean has no empty, "." or ".." segment and no trailing slash. The root is "".
	Clean string
	// Slash tells that the request ended in a slash. No match depends on it.
	Slash bool
}

// Normalize cleans a decoded path. It refuses one with control characters.
func Normalize(decoded string) (p Path, ok bool) {
	dirty := !strings.HasPrefix(decoded, "/")
	for i := range len(decoded) {
		switch c := decoded[i]; {
		case c < ' ' || c == 0x7f:
			return p, false
		case i > 0 && decoded[i-1] == '/' && (c == '/' || c == '.'):
			dirty = true
		}
	}
	p.Clean, p.Slash = strings.CutSuffix(decoded, "/")
	if dirty {
		p.Clean = strings.TrimSuffix(path.Clean("/"+decoded), "/")
	}
	return p, true
}

// Spells reports whether text is p's own spelling, without building it.
func (p Path) Spells(text string) bool {
	trimmed, slash := strings.CutSuffix(text, "/")
	return trimmed == p.Clean && slash == (p.Slash || p.Clean == "")
}

func (p Path) String() string {
	if p.Slash || p.Clean == "" {
		return p.Clean + "/"
	}
	return p.Clean
}

// cutSegment splits "/a/b" into "a" and "/b". rest must not be empty.
func cutSegment(rest string) (segment, after string) {
	if i := strings.IndexByte(rest[1:], '/'); i >= 0 {
		return rest[1 : i+1], rest[i+1:]
	}
	return rest[1:], ""
}

// Hostname returns a Host header in lower case, without its port or final dot.
func Hostname(header string) string {
	if i := strings.LastIndexByte(header, ':'); i > strings.LastIndexByte(header, ']') {
		header = header[:i]
	}
	return strings.ToLower(strings.TrimSuffix(header, "."))
}

// HostMatches reports whether a hostname fits a pattern, in which * is any text. The empty pattern fits all.
func HostMatches(pattern, host string) bool {
	if pattern == "" || pattern == host {
		return true
	}
	matched, _ := path.Match(pattern, host) // a malformed pattern is an IPv6 address, and not equal
	return matched && strings.Contains(pattern, "*")
}
