package dispatch

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

const (
	forwarded    = "Forwarded"
	forwardedFor = "X-Forwarded-For"
)

// addressHeader is where gin finds the client's address, after repairAddresses.
func addressHeader(proxyHeader string) string {
	if proxyHeader == forwarded {
		return forwardedFor
	}
	return proxyHeader
}

// repairAddresses leaves bare addresses in the header, since gin ignores an address that has a port.
func repairAddresses(h http.Header, proxyHeader string) {
	lines := h[proxyHeader]
	if proxyHeader == forwarded {
		delete(h, forwardedFor) // the client's own
	} else if len(lines) == 1 && !strings.ContainsAny(lines[0], ":[") {
		return
	}
	if len(lines) == 0 {
		return
	}
	hops := strings.Split(strings.Join(lines, ","), ",")
	if proxyHeader == forwarded {
		hops = forwardedElements(hops)
	}
	for i, hop := range hops {
		if proxyHeader == forwarded {
			hop = forwardedClient(hop)
		}
		hops[i] = withoutPort(strings.TrimSpace(hop))
	}
	h[addressHeader(proxyHeader)] = []string{strings.Join(hops, ", ")}
}

// forwardedElements joins again what a comma in quotes has cut. It goes from
// the right, so that a client's stray quote cannot swallow what the proxy has added.
func forwardedElements(pieces []string) (elements []string) {
	open := false
	for _, piece := range slices.Backward(pieces) {
		if open {
			elements[len(elements)-1] = piece + "," + elements[len(elements)-1]
		} else {
			elements = append(elements, piece)
		}
		open = open != (strings.Count(piece, `"`)%2 == 1)
		if len(elements[len(elements)-1]) > 1024 {
			open = false
		}
	}
	slices.Reverse(elements)
	return elements
}

// forwardedClient reads an element of RFC 7239.
func forwardedClient(element string) string {
	for pair := range strings.SplitSeq(element, ";") {
		if name, value, _ := strings.Cut(strings.TrimSpace(pair), "="); strings.EqualFold(name, "for") {
			address, _, _ := strings.Cut(strings.Trim(value, `"`), ":_") // a port that is hidden
			return address
		}
	}
	return "unknown"
}

func withoutPort(hop string) string {
	if both, err := netip.ParseAddrPort(hop); err == nil {
		return both.Addr().WithZone("").String()
	}
	if address, err := netip.ParseAddr(strings.Trim(hop, "[]")); err == nil {
		return address.WithZone("").String()
	}
	return hop
}
