package route

import (
	"fmt"
	"net/netip"
	"path"
	"strings"
)

// Hostname returns a Host header in lower case, without its port or final dot.
func Hostname(header string) string {
	if i := strings.LastIndexByte(header, ':'); i > strings.LastIndexByte(header, ']') {
		header = header[:i]
	}
	return strings.ToLower(strings.TrimSuffix(header, "."))
}

// ParseHost reads a route's host into a pattern for [HostMatches]. It refuses one that no request has.
func ParseHost(text string) (string, error) {
	text = strings.TrimSpace(text)
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil && address.Is6() {
		return "[" + address.String() + "]", nil
	}
	host := Hostname(text)
	switch {
	case strings.ContainsFunc(text, func(r rune) bool { return r > '~' }):
		return "", fmt.Errorf("requests spell the host %q in ASCII; write its xn-- form", text)
	case strings.ContainsAny(text, "/@, \t"), host == "" && text != "":
		return "", fmt.Errorf("%q is not one host like shop.example or *.shop.example, without a scheme or a path", text)
	}
	return host, nil
}

// HostMatches reports whether a hostname fits a pattern, in which * is any text. The empty pattern fits all.
func HostMatches(pattern, host string) bool {
	if pattern == "" || pattern == host {
		return true
	}
	matched, _ := path.Match(pattern, host) // a malformed pattern is an IPv6 address, and not equal
	return matched && strings.Contains(pattern, "*")
}
