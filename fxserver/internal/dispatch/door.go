package dispatch

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// prepareRequest is what every request goes through before any filter. It returns the request to go on with.
func (x *Exchange) prepareRequest(w http.ResponseWriter, r *http.Request) *http.Request {
	if r.URL.RawQuery != "" {
		x.repairQuery(r)
	}
	if len(x.router.TrustedProxies) > 0 {
		repairAddresses(r.Header, x.router.ProxyHeader)
	}
	if r.ContentLength == 0 {
		return r
	}
	x.body, r = body.Open(r, body.Clock{Timeout: x.router.BodyTimeout, Connection: body.FindDeadliner(w)})
	x.body.Fallback = max(body.DefaultLimit, x.table.BodyLimit)
	x.writer.body = x.body
	if x.router.Decompress {
		x.refuseAtAdmit(x.body.Decompress(r))
	}
	return r
}

func (x *Exchange) refuseAtAdmit(err error) {
	if err != nil {
		x.refusal, x.dirty = err, true
	}
}

func (x *Exchange) repairQuery(r *http.Request) {
	// Package url takes a longer query for an empty one.
	const maxPairs = 10_000
	if len(r.URL.RawQuery) >= maxPairs && strings.Count(r.URL.RawQuery, "&") >= maxPairs {
		x.refuseAtAdmit(&web.Refusal{Status: http.StatusBadRequest, Detail: "the query has more than 10,000 parameters"})
	}
	if repaired := web.RepairQuery(r.URL.RawQuery); len(repaired) != len(r.URL.RawQuery) {
		r.URL.RawQuery = repaired
	}
}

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

// repairAddresses leaves bare addresses in the header, since gin takes one with a port for none.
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
