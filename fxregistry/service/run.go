package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/fx"
)

// run is one life of the application, from start to stop. One goroutine, loop,
// owns all of its state; the goroutines that call services post their news to it.
type run struct {
	s     *Supervisor
	base  context.Context // has the start context's values
	nodes []*node
	inbox chan func()

	started chan error    // gets the outcome of the start
	done    chan struct{} // closed when loop has ended
	// late ends when the time for stopping is up.
	late    context.Context
	overdue context.CancelCauseFunc

	startWindow, stopWindow window
	starting, stopping      bool
	todo                    []*node // those that may be able to act
	unsettled               int     // nodes whose first start has no outcome yet
	down                    int     // nodes that are going down
	// reported is set when the start has returned the errors, so that the stop need not.
	reported bool
	errs     []error
}

// node is a unit during a run.
type node struct {
	*unit
	deps, dependants []arc

	cycle   *cycle // while it is anywhere between Start and Stop
	running bool
	settled bool

	available bool // its dependants may start
	awaited   int  // deps that are not available

	// down is set from when it is told to stop until it has, and all its dependants have.
	down    bool
	holders int // dependants that are down

	pause    time.Duration // to wait, once it is down, before it starts again
	timer    *time.Timer   // of that pause
	restarts int           // in a row
	spent    bool          // it will not be started again
}

type arc struct {
	*node
	kind edgeKind
}

func newRun(ctx context.Context, s *Supervisor) *run {
	r := &run{
		s: s, base: context.WithoutCancel(ctx), inbox: make(chan func()),
		started: make(chan error, 1), done: make(chan struct{}),
		startWindow: within(ctx), stopWindow: within(context.Background()),
		starting: true, unsettled: len(s.order),
	}
	r.late, r.overdue = context.WithCancelCause(context.Background())
	byUnit := make(map[*unit]*node, len(s.order))
	for _, u := range s.order {
		n := &node{unit: u}
		for _, e := range u.edges {
			dep := byUnit[e.to]
			n.deps, dep.dependants = append(n.deps, arc{dep, e.kind}), append(dep.dependants, arc{n, e.kind})
			if e.kind != outlives {
				n.awaited++
			}
		}
		byUnit[u], r.nodes = n, append(r.nodes, n)
	}
	return r
}

func (r *run) post(news func()) {
	select {
	case r.inbox <- news:
	case <-r.done:
	}
}

func (r *run) finished() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

func (r *run) loop(ctx context.Context) {
	const nagEvery = 5 * time.Second
	nag := time.NewTicker(nagEvery)
	defer nag.Stop()
	r.todo = slices.Clone(r.nodes)
	for r.advance(ctx); !r.stopping || r.down > 0; r.advance(ctx) {
		var (
			cancelled <-chan struct{}
			slow      <-chan time.Time
		)
		if r.starting && !r.stopping {
			cancelled = ctx.Done()
		}
		if r.starting || r.stopping {
			slow = nag.C
		}
		select {
		case news := <-r.inbox:
			news()
		case <-cancelled:
			r.abort(context.Cause(ctx))
		case <-slow:
			r.logSlow(nagEvery)
		}
	}
	if r.reported = r.starting; r.starting {
		r.started <- r.s.Err()
	}
	close(r.done)
}

// advance lets every node act that can.
func (r *run) advance(ctx context.Context) {
	for i := 0; i < len(r.todo); i++ {
		switch n := r.todo[i]; {
		case n.down && n.holders > 0:
		case n.down && n.cycle != nil:
			r.halt(n)
		case n.down:
			r.clear(n)
		case n.cycle == nil && n.awaited == 0 && n.timer == nil && !n.spent && !r.stopping:
			r.launch(n)
		}
	}
	r.todo = r.todo[:0]
	if !r.starting || r.stopping || r.unsettled > 0 {
		return
	}
	if ctx.Err() != nil { // fx has already told its caller that the start failed
		r.abort(context.Cause(ctx))
		r.advance(ctx)
		return
	}
	r.starting = false
	r.s.publish(true, false, nil)
	r.started <- nil
}

func (r *run) launch(n *node) {
	if n.gate {
		r.settle(n)
		r.setAvailable(n, true)
		return
	}
	limit := n.startLimit
	if r.starting {
		limit = r.startWindow.limit(limit)
	} else if limit <= 0 {
		limit = fx.DefaultTimeout
	}
	r.enter(n, StateStarting, nil)
	n.cycle = newCycle(r, n, limit)
	go n.cycle.live()
}

func (r *run) settle(n *node) {
	if !n.settled {
		n.settled = true
		r.unsettled--
	}
}

func (r *run) setAvailable(n *node, available bool) {
	if n.available == available {
		return
	}
	n.available = available
	for _, d := range n.dependants {
		switch {
		case d.kind == outlives:
		case available:
			d.awaited--
			r.todo = append(r.todo, d.node)
		default:
			d.awaited++
		}
	}
}

// cameUp is the news that n is running.
func (r *run) cameUp(n *node) {
	n.running = true
	if n.cycle.halted || n.spent {
		return
	}
	r.enter(n, StateRunning, nil)
	if !n.down {
		r.settle(n)
		r.setAvailable(n, true)
	}
}

// finish is the news that n's work is done, and that it has nothing to stop.
func (r *run) finish(n *node) {
	if !n.cycle.halted && !n.spent {
		r.enter(n, StateTerminated, nil)
	}
}

// fault is the news that n has failed, at its start or later.
func (r *run) fault(n *node, err error) {
	if n.running && time.Since(n.status.Since) >= n.window() {
		n.restarts = 0
	}
	firstStart := r.starting && !n.running && !n.settled
	switch {
	case r.stopping:
		r.enter(n, StateFailed, err)
		n.spent = true
		r.blame(n, "", err)
	case n.restart.allows(n.restarts) && (n.nonCritical || !firstStart):
		r.scheduleRestart(n, err)
	case n.restart != nil && n.restarts > 0:
		r.giveUp(n, fmt.Errorf("gave up after %d restarts: %w", n.restarts, err))
	default:
		r.giveUp(n, err)
	}
}

func (n *node) window() time.Duration {
	if n.restart == nil {
		return 0
	}
	return n.restart.Window
}

func (r *run) scheduleRestart(n *node, err error) {
	n.pause = n.restart.pause(n.restarts)
	n.restarts++
	r.enter(n, StateRestarting, err)
	spread := n.restart.Dependants && n.running
	if spread {
		r.bringDownDependants(n, map[*node]bool{})
	}
	r.bringDown(n)
	if n.nonCritical {
		// Its dependants go on without it, unless they are to start again after it.
		r.setAvailable(n, !spread && (n.available || !n.settled || !n.restart.Dependants))
		r.settle(n)
	}
}

func (r *run) bringDownDependants(n *node, seen map[*node]bool) {
	for _, d := range n.dependants {
		if d.kind == needs && !seen[d.node] {
			seen[d.node] = true
			r.bringDown(d.node)
			r.setAvailable(d.node, false)
			r.bringDownDependants(d.node, seen)
		}
	}
}

// giveUp ends n for good. It gets its Stop when the application stops, in its turn.
func (r *run) giveUp(n *node, err error) {
	n.spent = true
	r.enter(n, StateFailed, err)
	switch {
	case n.nonCritical:
		if n.cycle != nil {
			n.cycle.cancelWork()
		}
		r.settle(n)
		r.setAvailable(n, true)
	case r.starting:
		r.errs = append(r.errs, fmt.Errorf("start failed: %s: %w%s", n.label, err, waitingOn(n)))
		r.shutDown()
	default:
		r.errs = append(r.errs, fmt.Errorf("%s failed: %w", n.label, err))
		r.shutDown()
		// An error says only that some receiver has had its signal already.
		_ = r.s.shutdowner.Shutdown(fx.ExitCode(1))
	}
}

// blame records what went wrong while stopping.
func (r *run) blame(n *node, what string, err error) {
	if what != "" || !n.nonCritical {
		r.errs = append(r.errs, fmt.Errorf("%s%s: %w", what, n.label, err))
		r.s.publish(false, r.stopping, errors.Join(r.errs...))
	}
}

// abort ends a start that was cancelled.
func (r *run) abort(cause error) {
	var pending []string
	for _, n := range r.nodes {
		if n.status.State == StateStarting {
			pending = append(pending, n.label)
		}
	}
	if len(pending) > 0 {
		cause = fmt.Errorf("%w; still starting: %s", cause, listed(pending))
	}
	r.errs = append(r.errs, fmt.Errorf("start failed: %w", cause))
	r.shutDown()
}

func (r *run) requestStop(w window) {
	r.stopWindow = w
	switch {
	case r.stopping:
	case r.starting:
		r.abort(context.Canceled)
	default:
		r.shutDown()
	}
}

func (r *run) shutDown() {
	r.stopping = true
	r.s.publish(false, true, errors.Join(r.errs...))
	for _, n := range r.nodes {
		if n.timer != nil {
			n.timer.Stop()
			n.timer = nil
		}
		r.bringDown(n)
	}
}

func (r *run) bringDown(n *node) {
	r.todo = append(r.todo, n)
	if !n.nonCritical {
		r.setAvailable(n, false)
	}
	if n.down {
		return
	}
	n.down = true
	r.down++
	for _, dep := range n.deps {
		dep.holders++
	}
}

// halt tells n's cycle to end. No dependant holds it any more.
func (r *run) halt(n *node) {
	if n.cycle.halted {
		return
	}
	switch state := n.status.State; {
	case state == StateFailed, state == StateTerminated:
	case r.stopping:
		r.enter(n, StateStopping, nil)
	default:
		r.enter(n, StateRestarting, nil)
	}
	limit := n.stopLimit
	if r.stopping && r.late.Err() == nil {
		limit = r.stopWindow.limit(limit)
	}
	if limit <= 0 {
		limit = fx.DefaultTimeout
	}
	n.cycle.halt(limit, r.stopWindow)
}

// ended is the news that n's cycle is over. If it is stuck, some of its code may still be running.
func (r *run) ended(n *node, err error, took time.Duration, stuck bool) {
	n.cycle, n.running = nil, false
	r.todo = append(r.todo, n)
	r.s.update(n.unit, func(s *Status) { s.StopTook = took })
	switch {
	case r.stopping && err != nil:
		r.enter(n, StateFailed, err)
		r.blame(n, "stop failed: ", err)
	case stuck && !r.stopping && !n.spent: // starting the same value again would race with it
		r.giveUp(n, fmt.Errorf("cannot be restarted: %w", errors.Join(n.status.Err, err)))
	case err != nil:
		r.s.logFailure("service did not stop cleanly", n.unit, err)
	}
}

// clear ends n's way down, and lets its deps go on theirs.
func (r *run) clear(n *node) {
	n.down = false
	r.down--
	for _, dep := range n.deps {
		dep.holders--
		r.todo = append(r.todo, dep.node)
	}
	switch state := n.status.State; {
	case r.stopping:
		if state != StateNew && state != StateFailed {
			r.enter(n, StateTerminated, nil)
		}
	case n.spent:
		r.setAvailable(n, true)
	case n.pause > 0:
		n.timer = time.AfterFunc(n.pause, func() {
			r.post(func() { n.timer, r.todo = nil, append(r.todo, n) })
		})
		n.pause = 0
	default:
		r.todo = append(r.todo, n)
	}
}
