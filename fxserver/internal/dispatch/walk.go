package dispatch

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// matcher is a request's way down a shelf, from one match to the next.
type matcher struct {
	targets    *targetList
	host       string
	candidates []int
	next       int
	badPath    bool

	// served is set once a route for exactly this path and method has had the request.
	served bool
	// miss is the status that says best why routes for this path were passed over.
	miss    int
	allowed []string

	path route.Split
}

// start begins a walk, and gives the request its normalised path, so that every handler sees the path that was matched.
func (w *matcher) start(s *targetList, r *http.Request) {
	w.targets, w.next, w.served, w.miss = s, 0, false, 0
	w.candidates, w.allowed = w.candidates[:0], w.allowed[:0]
	changed, ok := w.path.Set(r.URL.Path)
	w.badPath = !ok
	if !ok {
		return
	}
	if changed || r.URL.RawPath != "" {
		r.URL.Path, r.URL.RawPath = w.path.String(), ""
	}
	w.host = ""
	if s.hosts {
		w.host = route.Hostname(r.Host)
	}
	w.candidates = s.index.Candidates(w.host, &w.path, w.candidates)
}

// advance returns the next target that fits, or nil. It appends that target's parameters to params.
func (w *matcher) advance(r *http.Request, failure *Failure, params gin.Params) (*Target, gin.Params) {
	for w.next < len(w.candidates) {
		t := w.targets.list[w.candidates[w.next]]
		w.next++
		if t.Off.Load() || !t.plain && !route.HostMatches(t.Host, w.host) {
			continue
		}
		grown, ok := params, true
		if t.shortcut.Valid {
			grown = t.shortcut.Params(&w.path, grown)
		} else {
			grown, ok = t.Pattern.Match(w.path.Path, grown)
		}
		if !ok || failure != nil && !t.handlesFailure(failure) {
			continue
		}
		if t.plain && t.methods&methodBit(r.Method) != 0 || w.fits(t, r) {
			return t, grown
		}
	}
	return nil, params
}

// notePassed is for a target that has passed the request on. If that is a guard, it changes nothing.
func (w *matcher) notePassed(t *Target) {
	w.served = w.served || !t.Passes && len(t.Methods) > 0 && !t.Pattern.Broad()
}

func (w *matcher) fits(t *Target, r *http.Request) bool {
	var miss int
	switch {
	case !t.Allows(r.Method) && !t.answersPreflight(r):
		miss = http.StatusMethodNotAllowed
	case !t.consumesBody(r):
		miss = http.StatusUnsupportedMediaType
	case len(t.Produces) > 0 && negotiate(t, r) == media.Type{}:
		miss = http.StatusNotAcceptable
	default:
		return true
	}
	if t.Passes { // a guard says nothing of what is served behind it
		return false
	}
	if miss == http.StatusMethodNotAllowed {
		w.allowed = append(w.allowed, t.Methods...)
	}
	byNearness := []int{http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotAcceptable}
	if slices.Index(byNearness, miss) > slices.Index(byNearness, w.miss) {
		w.miss = miss
	}
	return false
}

func negotiate(t *Target, r *http.Request) media.Type {
	best, _ := media.Negotiate(strings.Join(r.Header["Accept"], ","), t.Produces)
	return best
}

// refusal is the answer when the walk has found nothing more.
func (w *matcher) refusal() error {
	switch {
	case w.badPath:
		return &web.Refusal{Status: http.StatusBadRequest, Detail: "the path holds a control character"}
	case w.miss == 0, w.miss == http.StatusMethodNotAllowed && w.served:
		return &web.Refusal{Status: http.StatusNotFound}
	case w.miss != http.StatusMethodNotAllowed:
		return &web.Refusal{Status: w.miss}
	}
	if slices.Contains(w.allowed, http.MethodGet) {
		w.allowed = append(w.allowed, http.MethodHead)
	}
	slices.Sort(w.allowed)
	return &web.Refusal{Status: w.miss, Header: http.Header{"Allow": {strings.Join(slices.Compact(w.allowed), ", ")}}}
}
