package admin

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// history keeps what a snapshot forgets: each service's first start, and the last reload.
type history struct {
	mu      sync.Mutex
	starts  map[string]stretch
	refusal error
}

// stretch has no end while the service is starting.
type stretch struct{ from, to time.Time }

func record(supervisor *service.Supervisor, conf *fxconf.Config) *history {
	h := &history{starts: map[string]stretch{}}
	supervisor.OnChange(func(e service.Event) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if first := h.starts[e.Service]; e.From == service.StateNew && e.To == service.StateStarting {
			h.starts[e.Service] = stretch{from: e.At}
		} else if !first.from.IsZero() && first.to.IsZero() { // one that is redeployed appears when it runs
			h.starts[e.Service] = stretch{first.from, e.At}
		}
	})
	conf.OnReload(func(err error) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.refusal = err
	})
	return h
}

func (h *history) refused() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.refusal
}

// bar is one start. Left and Width are percentages of the whole.
type bar struct {
	Name           string
	Left, Width    float64
	Took           time.Duration
	Critical, Open bool
}

type timeline struct {
	Bars []bar
	Took time.Duration
}

func (h *history) timeline(all []service.Status) (t timeline) {
	h.mu.Lock()
	starts, now := maps.Clone(h.starts), time.Now()
	h.mu.Unlock()
	end := func(name string) time.Time {
		if s, begun := starts[name]; !begun || !s.to.IsZero() {
			return s.to
		}
		return now
	}
	byEnd := func(a, b string) int { return end(a).Compare(end(b)) }
	var names []string
	byName := map[string]service.Status{}
	for _, s := range all {
		if _, begun := starts[s.Name]; begun {
			names, byName[s.Name] = append(names, s.Name), s
		}
	}
	if len(names) == 0 {
		return t
	}
	slices.SortStableFunc(names, func(a, b string) int { return starts[a].from.Compare(starts[b].from) })
	// The critical path leads back from the last to come up, through the last of what each waited for.
	critical := map[string]bool{}
	for among := slices.Clone(names); len(among) > 0; {
		slices.Reverse(among) // of those that end together, the later one has waited
		name := slices.MaxFunc(among, byEnd)
		critical[name] = true
		among = slices.Concat(byName[name].Needs, byName[name].WaitsFor)
	}
	zero := starts[names[0]].from
	t.Took = end(slices.MaxFunc(names, byEnd)).Sub(zero)
	share := func(d time.Duration) float64 { return 100 * float64(d) / float64(max(t.Took, 1)) }
	for _, name := range names {
		s := starts[name]
		took := end(name).Sub(s.from)
		t.Bars = append(t.Bars, bar{name, share(s.from.Sub(zero)), max(share(took), 0.25), took, critical[name], s.to.IsZero()})
	}
	return t
}
