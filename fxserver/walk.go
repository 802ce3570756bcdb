package fxserver

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
)

// walk is a request's way down a shelf, from one match to the next.
type walk struct {
	shelf      *shelf
	host       string
	path       route.Path
	badPath    bool
	candidates []int
	next       int

	// miss is the status that says best why routes for this path were passed over.
	miss    int
	allowed []string
	served  bool // a route for exactly this path has had the request
}

// match is a target that fits, with what it took from the request.
type match struct {
	*target
	params     gin.Params
	negotiated media.Type
}

// start begins a walk, and gives the request its normalised path, so that every
// handler sees the path that was matched.
func (w *walk) start(s *shelf, r *http.Request) {
	*w = walk{shelf: s, candidates: w.candidates[:0], allowed: w.allowed[:0]}
	var ok bool
	if w.path, ok = route.Normalize(r.URL.Path); !ok {
		w.badPath = true
		return
	}
	if r.URL.RawPath != "" || !w.path.Spells(r.URL.Path) {
		r.URL.Path, r.URL.RawPath = w.path.String(), ""
	}
	if s.hosts {
		w.host = route.Hostname(r.Host)
	}
	w.candidates = s.index.Candidates(w.host, w.path, w.candidates)
}

// advance finds the next match. Its parameters are appended to the arena, since
// those of the routes before it are still in use.
func (w *walk) advance(r *http.Request, failure *Error, arena *gin.Params) (m match, found bool) {
	for w.next < len(w.candidates) {
		m.target = w.shelf.list[w.candidates[w.next]]
		w.next++
		if m.off.Load() || !route.HostMatches(m.host, w.host) {
			continue
		}
		grown, ok := *arena, m.shortcut.Valid
		if ok {
			grown = m.shortcut.Params(w.path, grown)
		} else {
			grown, ok = m.pattern.Match(w.path, grown)
		}
		if !ok || failure != nil && !m.takes(failure) || !w.fits(&m, r) {
			continue
		}
		m.params, *arena = slices.Clip(grown[len(*arena):]), grown
		w.served = w.served || m.shortcut.Valid || !m.pattern.Broad()
		return m, true
	}
	return match{}, false
}

func (w *walk) fits(m *match, r *http.Request) (ok bool) {
	switch {
	case !m.allows(r.Method) && !m.answersPreflight(r):
		if w.allowed = append(w.allowed, m.methods...); w.miss == 0 {
			w.miss = http.StatusMethodNotAllowed
		}
	case !m.reads(r):
		if w.miss != http.StatusNotAcceptable {
			w.miss = http.StatusUnsupportedMediaType
		}
	case len(m.produces) == 0:
		m.negotiated, ok = media.Type{}, true
	default:
		if m.negotiated, ok = media.Negotiate(strings.Join(r.Header["Accept"], ","), m.produces); !ok {
			w.miss = http.StatusNotAcceptable
		}
	}
	return ok
}

// refusal is the answer when the walk has found nothing more.
func (w *walk) refusal() *Error {
	switch {
	case w.badPath:
		return &Error{Status: http.StatusBadRequest, Detail: "the path holds a control character"}
	case w.miss == 0, w.miss == http.StatusMethodNotAllowed && w.served:
		return &Error{Status: http.StatusNotFound}
	case w.miss != http.StatusMethodNotAllowed:
		return &Error{Status: w.miss}
	}
	if slices.Contains(w.allowed, http.MethodGet) {
		w.allowed = append(w.allowed, http.MethodHead)
	}
	slices.Sort(w.allowed)
	return &Error{Status: w.miss, Header: http.Header{"Allow": {strings.Join(slices.Compact(w.allowed), ", ")}}}
}
