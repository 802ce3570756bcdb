package dispatch

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/leaf/lease"
)

// leases keeps the redeployable entries that a request uses from being stopped.
//
// A request leases, as it begins, all that its path may lead it to, so it sees one generation to its end,
// unless it is rerouted to entries that have been stopped. If an entry has been replaced already, the request has seen
// nothing yet and begins again on the new table. When it turns out to be a socket or a stream, it keeps only what it has used,
// so that it holds up no other entry's redeployment.
type leases struct {
	gates []*lease.Gate

	// mu guards gates too, once the request's goroutine may not be the only one.
	mu       sync.Mutex
	used     []*Target // the targets that the request has gone on to after its first
	released bool      // the leases have been given back
	unhooks  []func() bool
}

// enter leases the gates that are open, up to the first that is paused or closed, which it returns.
// A gate that is down only makes the result incomplete.
func (l *leases) enter(gates []*lease.Gate, enter func(*lease.Gate) lease.Mode) (blocking *lease.Gate, complete bool) {
	complete = true
	for _, g := range gates {
		if slices.Contains(l.gates, g) {
			continue
		}
		switch enter(g) {
		case lease.Open:
			l.gates = append(l.gates, g)
		case lease.Down:
			complete = false
		default:
			return g, false
		}
	}
	return nil, complete
}

func (l *leases) leaveAll() {
	for i, g := range l.gates {
		g.Leave()
		l.gates[i] = nil
	}
	l.gates = l.gates[:0]
}

// leaseCandidates leases the entries of the matcher's candidates, and reports whether it has got them all.
// It may move the request to a later table.
func (x *Exchange) leaseCandidates(r *http.Request) (complete bool) {
	if g := x.onlyGate(); g != nil && g.Enter() == lease.Open {
		x.leases.gates = append(x.leases.gates, g)
		return true
	}
	for {
		blocking, complete := x.tryToLease(r.Method)
		if blocking == nil {
			return complete
		}
		x.leases.leaveAll()
		err := blocking.Wait(r.Context())
		latest := x.router.table.Load()
		if err != nil || latest == x.table {
			return false
		}
		x.table = latest
		x.matcher.start(&latest.routes, r)
	}
}

// onlyGate returns the gate of a request that needs exactly one lease, as most do, or else nil.
func (x *Exchange) onlyGate() *lease.Gate {
	if len(x.matcher.candidates) != 1 || len(x.table.commonGates) > 0 {
		return nil
	}
	gates := x.table.Routes[x.matcher.candidates[0]].Gates
	if len(gates) != 1 {
		return nil
	}
	return gates[0]
}

func (x *Exchange) tryToLease(method string) (blocking *lease.Gate, complete bool) {
	complete = true
	if len(x.table.commonGates) > 0 {
		blocking, complete = x.leases.enter(x.table.commonGates, (*lease.Gate).Enter)
	}
	for _, i := range x.matcher.candidates {
		t := x.table.Routes[i]
		if gates := t.Gates; blocking == nil && len(gates) > 0 {
			var all bool
			blocking, all = x.leases.enter(gates, (*lease.Gate).Enter)
			complete = complete && all
		}
		if t.endsMatching(method) {
			break
		}
	}
	return blocking, complete
}

// leaveRetiredTable has a request that is rerouted go on in the current table, if the entries on its new path have been stopped.
func (x *Exchange) leaveRetiredTable(r *http.Request) {
	if x.first.target == nil {
		return
	}
	for _, i := range x.matcher.candidates {
		for _, g := range x.table.Routes[i].Gates {
			if x.ensureLeases(nil, []*lease.Gate{g}) {
				continue
			}
			if err := g.Wait(r.Context()); err == nil && g.Mode() == lease.Closed {
				x.table = x.router.table.Load()
				x.matcher.start(&x.table.routes, r)
				return
			}
		}
	}
}

// ensureLeases takes the leases that the request lacks among gates, and reports whether it has them all.
// If so it notes t, which may be nil, as used.
func (x *Exchange) ensureLeases(t *Target, gates []*lease.Gate) bool {
	if len(gates) == 0 {
		return true
	}
	l := &x.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.released { // the request is over, and middleware has left this goroutine behind
		return !slices.ContainsFunc(gates, func(g *lease.Gate) bool { return g.Mode() != lease.Open })
	}
	_, complete := l.enter(gates, (*lease.Gate).Join)
	if complete && t != nil {
		l.used = append(l.used, t)
	}
	return complete
}

func unavailable(c *gin.Context) {
	Of(c).Fail(c, &web.Refusal{Status: http.StatusServiceUnavailable, Header: http.Header{"Retry-After": {"1"}}})
}

// releaseLeases is called when the last of the request's code has returned.
func (x *Exchange) releaseLeases() {
	l := &x.leases
	if !x.writer.locking.Load() && !x.longLived.Load() {
		l.leaveAll()
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.released = true
	l.leaveAll()
	for _, unhook := range l.unhooks {
		unhook()
	}
}

// releaseUnusedLeases gives back the leases of what the request has not used. leases.mu is held.
func (x *Exchange) releaseUnusedLeases() {
	l := &x.leases
	x.longLived.Store(true)
	l.gates = slices.DeleteFunc(l.gates, func(g *lease.Gate) bool {
		has := func(t *Target) bool { return slices.Contains(t.Gates, g) }
		used := slices.Contains(x.first.table.FilterGates, g) || has(x.first.target) || slices.ContainsFunc(l.used, has)
		if !used {
			g.Leave()
		}
		return !used
	})
}

// Hold extends the request's leases until release is called. dismiss is called when one of those entries is about to be stopped.
func (x *Exchange) Hold(dismiss func()) (release func()) {
	if x.first.target == nil {
		return func() {}
	}
	l := &x.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	x.releaseUnusedLeases()
	gates := slices.Clone(l.gates)
	var unhooks []func() bool
	for _, g := range gates {
		g.Extend()
		unhooks = append(unhooks, context.AfterFunc(g.Dismissed, dismiss))
	}
	return sync.OnceFunc(func() {
		for i, g := range gates {
			unhooks[i]()
			g.Leave()
		}
	})
}

// noteStream is for a response that is flushed. Unless it is held, only cutting its connection tells its handler to end.
func (x *Exchange) noteStream() {
	if x.first.target == nil || x.longLived.Load() {
		return
	}
	l := &x.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	x.releaseUnusedLeases()
	control := http.NewResponseController(x.writer.ResponseWriter)
	cut := func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if !l.released { // a writer without deadlines cannot be cut
			_ = control.SetWriteDeadline(time.Now())
			_ = control.SetReadDeadline(time.Now())
		}
	}
	for _, g := range l.gates {
		l.unhooks = append(l.unhooks, context.AfterFunc(g.Expired, cut))
	}
}
