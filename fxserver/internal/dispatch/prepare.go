package dispatch

import (
	"net/http"
	"strings"

	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// prepareRequest repairs the query and the proxy's header, and wraps the body, before any filter runs.
// It returns the request to go on with.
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

// refuseAtAdmit puts an error off until admit, so that the server-wide filters see the refusal.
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
