// Package route matches request paths and hosts against patterns, through an index.
package route

import "strings"

// Path is a request's path in the one spelling that every match sees.
type Path struct {
	// Clean has no empty, "." or ".." segment and no trailing slash. The root is "".
	Clean string
	// Slash tells that the request ended in a slash. No match depends on it.
	Slash bool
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
