package dispatch

import (
	"net/http"
	"strings"

	"github.com/fxkit/fxkit/fxserver/internal/body"
)

// The body limit that counts is that of the route which will answer, but the guards before it run first:
//
//	0  ANY  /files/*      guard; inherits the server's 10 MB
//	1  POST /files/video  bodyLimit 1 GB
//
// So the guard looks ahead, and lets a video of 50 MB through. A limit that a route
// sets for itself also caps the routes behind it, until the request is rerouted.

// limitBody sets the limit for whoever reads next: the server-wide filters, or else the current route.
// The error is for a body that is known to be too large for the route, and for all the routes that it may guard.
func (x *Exchange) limitBody(r *http.Request, atRoute bool) error {
	if x.body == nil {
		return nil
	}
	t := x.current.Target
	if t.OwnLimit && atRoute && (x.limitCap == 0 || t.BodyLimit < x.limitCap) {
		x.limitCap, x.dirty = max(t.BodyLimit, 1), true
	}
	allowed := x.maxBodySize(r)
	limit := t.BodyLimit
	if t.Passes {
		limit = allowed
	}
	if limit == body.Unlimited && (t.Passes || !atRoute) { // only the route that streams reads without a limit
		limit = x.table.BodyLimit
	}
	if x.limitCap > 0 && x.reroutes == 0 {
		limit, allowed = min(limit, x.limitCap), min(allowed, x.limitCap)
	}
	x.body.SetLimit(limit)
	if t == x.table.unmatched {
		return nil
	}
	return x.body.Check(r, allowed)
}

// maxBodySize is the largest body that may get past the current route.
func (x *Exchange) maxBodySize(r *http.Request) int64 {
	route := x.current.Target
	if x.matcher.next == len(x.matcher.candidates) && !route.Passes {
		return route.BodyLimit
	}
	ahead := x.matcher
	ahead.allowed = nil
	limit, _ := ahead.maxBodySize(route, r, x.table.BodyLimit)
	return limit
}

// maxBodySize looks past guards to the route that will answer, which it also returns. A route counts as a guard if it is known
// to pass on, or if it might, sets no limit of its own, and ends in * or matches all that the route behind it does.
func (m *matcher) maxBodySize(t *Target, r *http.Request, fallback int64) (int64, *Target) {
	if t == nil {
		return fallback, nil
	}
	if !t.Passes && (t.Final || t.OwnLimit) {
		return t.BodyLimit, t
	}
	next, _ := m.advance(r, nil, nil)
	behind, answering := m.maxBodySize(next, r, t.BodyLimit)
	switch {
	case t.Passes && t.OwnLimit:
		return min(t.BodyLimit, behind), answering
	case t.Passes:
		return behind, answering
	case answering != nil && (t.Pattern.Broad() || t.Pattern.Covers(answering.Pattern)) && behind > t.BodyLimit:
		return behind, answering
	}
	return t.BodyLimit, t
}

// measureBody reads a body of unknown length, so that the handler never gets one that is too large.
// Uploads are left to stream, as are calls whose client waits for answers before it has sent all.
func (x *Exchange) measureBody(r *http.Request) error {
	t := x.current.Target
	switch {
	case !x.body.NeedsMeasuring(r), x.failure != nil, t == x.table.unmatched:
		return nil
	case t.Passes, t.BodyLimit == body.Unlimited, x.maxBodySize(r) > t.BodyLimit:
		return nil
	case body.IsMultipart(r), isStreamingCall(r):
		return nil
	}
	_, err := x.body.Bytes(r)
	return err
}

func isStreamingCall(r *http.Request) bool {
	contentType := r.Header.Get("Content-Type")
	return strings.HasPrefix(contentType, "application/grpc") || strings.HasPrefix(contentType, "application/connect+")
}
