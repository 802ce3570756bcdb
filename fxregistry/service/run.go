package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/fx"
)

// run is one life of the application, from start to stop.
//
// One goroutine, the loop, owns the nodes, so they need no lock. Other goroutines post it
// messages, which are functions for it to call. The loop calls no service's code: an [attempt] does.
//
//	attempt, timer or swap ── post ──▶ inbox ──▶ message ──▶ fire ──▶ wake
//	                                                          ▲        │
//	                                                          ╰─ act ◀─╯
//
// A message fires triggers, which change the states of nodes and wake the nodes that this may
// unblock. The loop lets every woken node act before it takes the next message.
type run struct {
	s    *Supervisor
	base context.Context // has the start context's values
	// hooks is the parent of the hooks' contexts. As in fx, it lasts as long as the start's context.
	hooks    context.Context
	endHooks context.CancelFunc
	inbox    chan func()
	grace    *grace

	started chan error    // gets the outcome of the start
	done    chan struct{} // closed when loop has ended

	nodes  []*node
	byUnit map[*unit]*node
	awake  []*node // the nodes that may be able to act

	window             startWindow
	starting, stopping bool
	pendingFirstStarts int // nodes whose first start has no outcome yet
	nodesGoingDown     int // nodes that are queued or stopping

	// life ends when the shutdown begins, and up is closed once the start has succeeded.
	life    context.Context
	endLife context.CancelFunc
	up      chan struct{}
	// swapCondition is what a swap waits for, or nil. The loop calls it after each message, until it returns true.
	swapCondition func() bool

	errs []error
	// overrunReported is set once a failed stop has been reported after the end of the grace period.
	overrunReported bool
	// reported is set when the start has returned the errors, so that the stop need not.
	reported bool
}

func newRun(ctx context.Context, s *Supervisor) *run {
	hooks, endHooks := context.WithCancel(ctx)
	life, endLife := context.WithCancel(context.WithoutCancel(ctx))
	return &run{
		life:     life,
		endLife:  endLife,
		up:       make(chan struct{}),
		hooks:    hooks,
		endHooks: endHooks,
		s:        s,
		base:     context.WithoutCancel(ctx),
		inbox:    make(chan func()),
		grace:    newGrace(s.graph.App.StopTimeout(), s.host != nil),
		started:  make(chan error, 1),
		done:     make(chan struct{}),
		byUnit:   map[*unit]*node{},
		window:   newStartWindow(ctx, s.host),
		starting: true,
	}
}

// link makes units the graph of the run. A unit that was in the graph before keeps its node, and so its state.
func (r *run) link(units []*unit) {
	before := r.byUnit
	r.nodes = make([]*node, len(units))
	r.byUnit = make(map[*unit]*node, len(units))
	r.nodesGoingDown = 0
	for i, u := range units {
		n := before[u]
		if n == nil {
			n = &node{unit: u}
		}
		if n.requirement == firstStartPending && !u.virtual() && r.starting {
			r.pendingFirstStarts++
		}
		n.links = links{}
		r.nodes[i], r.byUnit[u] = n, n
	}
	for _, n := range r.nodes {
		for _, c := range n.constraints {
			dep, effect := r.byUnit[c.first], c.effect()
			n.dependencies = append(n.dependencies, link{dep, effect})
			dep.dependants = append(dep.dependants, link{n, effect})
			if effect != stopsBefore {
				n.blockers[effect]++
			}
		}
	}
	goingDown := slices.DeleteFunc(slices.Clone(r.nodes), func(n *node) bool { return !n.state.goingDown() })
	for _, n := range goingDown {
		r.countGoingDown(n, +1)
	}
	for _, n := range r.nodes {
		r.recount(n)
		r.wake(n)
	}
	for _, n := range goingDown {
		r.queueJunctions(n)
	}
}

// queueJunctions queues the virtual nodes that n waits for, so that the order of stops holds through them.
func (r *run) queueJunctions(n *node) {
	for _, dep := range n.dependencies {
		if dep.virtual() && !dep.state.goingDown() && dep.state != stopped {
			r.fire(dep.node, restart)
			r.queueJunctions(dep.node)
		}
	}
}

// retire stops nodes for good. Each waits for its dependants that are going down too.
func (r *run) retire(nodes []*node) {
	for _, n := range nodes {
		if n.status.State != StateRunning { // a running service's attempt retires its subscriptions, in its turn
			r.retireSubscriptions(n.unit)
		}
		r.fire(n, stop)
	}
}

// post hands a message to the loop, or drops it if the loop has ended.
func (r *run) post(message func()) {
	select {
	case r.inbox <- message:
	case <-r.done:
	}
}

func (r *run) finished() bool { return isClosed(r.done) }

func (r *run) wake(n *node) { r.awake = append(r.awake, n) }

func (r *run) loop(ctx context.Context) {
	const slowAfter = 5 * time.Second
	ticker := time.NewTicker(slowAfter)
	defer ticker.Stop()
	r.advance(ctx)
	for !r.stopping || r.nodesGoingDown > 0 {
		var (
			cancelled <-chan struct{}
			slow      <-chan time.Time
		)
		if r.starting && !r.stopping {
			cancelled = ctx.Done()
		}
		swapWaits := r.swapCondition != nil
		if r.starting || r.stopping || swapWaits {
			slow = ticker.C
		}
		select {
		case message := <-r.inbox:
			message()
		case <-cancelled:
			r.abort(context.Cause(ctx))
		case <-slow:
			r.logSlow(slowAfter)
		}
		r.advance(ctx)
	}
	r.conclude()
}

// conclude cleans up after the last node has stopped, and gives a start that has failed its error.
func (r *run) conclude() {
	r.grace.expire()
	r.endHooks()
	for _, n := range r.nodes {
		n.discard()
	}
	r.s.flush()
	r.reported = r.starting
	err := r.s.Err()
	close(r.done)
	if r.reported {
		r.started <- err
	}
}

// advance lets every node act that can, and sees whether the start is over.
func (r *run) advance(ctx context.Context) {
	for i := 0; i < len(r.awake); i++ {
		r.act(r.awake[i])
	}
	clear(r.awake)
	r.awake = r.awake[:0]
	if r.swapCondition != nil && r.swapCondition() {
		r.swapCondition = nil
	}
	if !r.starting || r.stopping || r.pendingFirstStarts > 0 {
		return
	}
	if ctx.Err() != nil { // fx has already told its caller that the start failed
		r.abort(context.Cause(ctx))
		r.advance(ctx)
		return
	}
	r.starting = false
	r.s.setAppState(true, false, nil)
	close(r.up)
	r.started <- nil
}

// act fires the trigger that n's state waits for, if its condition holds by now.
func (r *run) act(n *node) {
	switch n.state {
	case waiting:
		if n.mayLaunch() {
			r.launch(n)
		}
	case restartQueued, stopQueued:
		if n.dependantsGoingDown == 0 {
			r.fire(n, turn)
			r.halt(n)
		}
	case restartStopping:
		if n.attempt == nil {
			r.pause(n)
		}
	case stopping:
		if n.attempt == nil {
			r.terminate(n)
		}
	case pausing:
		if !time.Now().Before(n.backoff.until) {
			r.fire(n, resume)
		}
	default:
	}
}

func (r *run) launch(n *node) {
	allowed := limit{n.startLimit, n.StartSetting}
	if r.starting {
		allowed = r.window.limit(n.unit)
	} else if allowed.duration <= 0 && !n.Unlimited {
		allowed = r.s.restartLimit()
	}
	r.fire(n, launch)
	r.report(n, StateStarting, nil)
	n.attempt = newAttempt(r, n, allowed)
	go n.attempt.execute()
}

// restartLimit bounds a start after the application's, of a service that has no limit of its own.
func (s *Supervisor) restartLimit() limit {
	if s.host != nil && s.host.StartLimit > 0 {
		return limit{s.host.StartLimit, "fx.StartTimeout"}
	}
	return limit{fx.DefaultTimeout, "service.StartTimeout"}
}

// cameUp handles the message that n is running. n may have been queued to stop meanwhile.
func (r *run) cameUp(n *node) {
	if !n.attempt.halted && n.status.State == StateStarting {
		r.report(n, StateRunning, nil)
	}
	if n.state == starting {
		r.fire(n, ready)
		r.setRequirement(n, required)
	}
}

// workDone handles the message that n's Run has finished, and that n has nothing to stop.
func (r *run) workDone(n *node) {
	if !n.attempt.halted && n.status.State == StateRunning {
		r.report(n, StateTerminated, nil)
	}
	r.fire(n, finish)
}

// halt tells n's attempt, if it has one, to end.
func (r *run) halt(n *node) {
	if n.attempt == nil || n.attempt.halted {
		return
	}
	switch state := n.status.State; {
	case state == StateFailed, state == StateTerminated:
	case n.state == stopping:
		r.report(n, StateStopping, nil)
	default:
		r.report(n, StateRestarting, nil)
	}
	n.attempt.halt(n.state == stopping)
}

func (r *run) terminate(n *node) {
	r.retireSubscriptions(n.unit)
	if state := n.status.State; state != StateNew && state != StateFailed {
		r.report(n, StateTerminated, nil)
	}
	r.fire(n, cleared)
}

func (r *run) retireSubscriptions(u *unit) {
	if u.retiring.Load() && r.life.Err() == nil { // its successor takes over the messages that they hold
		return
	}
	for _, subscription := range u.subscriptions {
		if err := subscription.Retire(); err != nil {
			r.s.logFailure("publications were lost", u, err)
		}
	}
}

// abort ends a start that was cancelled.
func (r *run) abort(cause error) {
	var pending []string
	for _, n := range r.nodes {
		if n.visible() && n.status.State == StateStarting {
			pending = append(pending, n.label)
		}
	}
	if len(pending) > 0 {
		cause = fmt.Errorf("%w; still starting: %s", cause, listed(pending))
	}
	r.errs = append(r.errs, fmt.Errorf("start failed: %w", cause))
	r.shutDown()
}

// requestStop handles fx's Stop.
func (r *run) requestStop(ctx context.Context) {
	r.grace.follow(ctx)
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
	r.endLife()
	for _, n := range r.nodes {
		n.backoff.cancel()
		if n.frozen != nil {
			r.s.update(n.unit, func(*Status) { n.frozen = nil })
		}
	}
	r.grace.begin()
	r.s.setAppState(false, true, errors.Join(r.errs...))
	r.retire(r.nodes)
}
