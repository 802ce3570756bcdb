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

// Normalize cleans a decoded path, and tells whether that has changed it. It refuses one with control characters.
func Normalize(decoded string) (p Path, changed, ok bool) {
	dirty := !strings.HasPrefix(decoded, "/")
	for i := range len(decoded) {
		switch c := decoded[i]; {
		case c > '/' && c != 0x7f:
		case c < ' ' || c == 0x7f:
			return p, false, false
		case i > 0 && decoded[i-1] == '/' && (c == '/' || c == '.'):
			dirty = true
		}
	}
	p.Clean, p.Slash = strings.CutSuffix(decoded, "/")
	if dirty {
		p.Clean = strings.TrimSuffix(path.Clean("/"+decoded), "/")
	}
	return p, dirty && p.String() != decoded, true
}

// Prefix returns the first segments.
func (p Path) Prefix(segments int) string {
	rest := p.Clean
	for ; segments > 0 && rest != ""; segments-- {
		_, rest = cutSegment(rest)
	}
	return p.Clean[:len(p.Clean)-len(rest)]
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
