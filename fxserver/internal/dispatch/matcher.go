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

// matcher goes through the targets that fit a request, in order. It remembers why others
// did not fit, to choose among 404, 405, 415 and 406 when none is left.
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

// start goes to the head of a list. It gives the request its normalised path, so that every handler sees the path that was matched.
func (m *matcher) start(targets *targetList, r *http.Request) {
	m.targets = targets
	m.next = 0
	m.served = false
	m.miss = 0
	m.candidates, m.allowed = m.candidates[:0], m.allowed[:0]
	changed, ok := m.path.Set(r.URL.Path)
	m.badPath = !ok
	if !ok {
		return
	}
	if changed || r.URL.RawPath != "" {
		r.URL.Path, r.URL.RawPath = m.path.String(), ""
	}
	m.host = ""
	if targets.hosts {
		m.host = route.Hostname(r.Host)
	}
	m.candidates = targets.index.Candidates(m.host, &m.path, m.candidates)
}

// advance returns the next target that fits, or nil. It appends that target's parameters to params.
func (m *matcher) advance(r *http.Request, failure *Failure, params gin.Params) (*Target, gin.Params) {
	for m.next < len(m.candidates) {
		t := m.targets.list[m.candidates[m.next]]
		m.next++
		if t.Off.Load() || !t.plain && !route.HostMatches(t.Host, m.host) {
			continue
		}
		grown, ok := params, true
		if t.shortcut.Valid {
			grown = t.shortcut.Params(&m.path, grown)
		} else {
			grown, ok = t.Pattern.Match(m.path.Path, grown)
		}
		if !ok || failure != nil && !t.handlesFailure(failure) {
			continue
		}
		if t.plain && t.methods.has(r.Method) || m.fits(t, r) {
			return t, grown
		}
	}
	return nil, params
}

// notePassed is for a target that has passed the request on. A guard does not count as having served it.
func (m *matcher) notePassed(t *Target) {
	m.served = m.served || !t.Passes && len(t.Methods) > 0 && !t.Pattern.Broad()
}

// fits checks the method and the media types, and notes the reason for a miss.
func (m *matcher) fits(t *Target, r *http.Request) bool {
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
		m.allowed = append(m.allowed, t.Methods...)
	}
	byNearness := []int{http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotAcceptable}
	if slices.Index(byNearness, miss) > slices.Index(byNearness, m.miss) {
		m.miss = miss
	}
	return false
}

func negotiate(t *Target, r *http.Request) media.Type {
	best, _ := media.Negotiate(strings.Join(r.Header["Accept"], ","), t.Produces)
	return best
}

// refusal is the answer when no target is left.
func (m *matcher) refusal() error {
	switch {
	case m.badPath:
		return &web.Refusal{Status: http.StatusBadRequest, Detail: "the path holds a control character"}
	case m.miss == 0, m.miss == http.StatusMethodNotAllowed && m.served:
		return &web.Refusal{Status: http.StatusNotFound}
	case m.miss != http.StatusMethodNotAllowed:
		return &web.Refusal{Status: m.miss}
	}
	if slices.Contains(m.allowed, http.MethodGet) {
		m.allowed = append(m.allowed, http.MethodHead)
	}
	slices.Sort(m.allowed)
	return &web.Refusal{Status: m.miss, Header: http.Header{"Allow": {strings.Join(slices.Compact(m.allowed), ", ")}}}
}
