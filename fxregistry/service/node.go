package service

import "time"

// node is a unit during a run. Only the run's loop touches it.
//
//	                launch            ready            finish
//	┌──▶ waiting ──────────▶ starting ───────▶ running ───────▶ finished
//	│       ╰──────────────────┴───────┬─────────┴─────────────────╯
//	│ resume                           │ restart          │ giveUp
//	│                                  ▼                  ▼
//	pausing ◀───── restartStopping ◀───── restartQueued ◀───── failed
//	       cleared        │          turn             restart    ▲
//	                      ╰──────────────────────────────────────╯
//	                                  clearedFailed
//
//	             stop               turn             cleared
//	any of those ────▶ stopQueued ───────▶ stopping ─────────▶ stopped
//
// A queued node gets its turn when none of its dependants is queued or stopping, and is cleared
// when its attempt has ended. A node that has no attempt goes the same way, at no cost, so the
// order holds through it. That is why a failed node takes part in a dependency's restart.
//
// No node scans its neighbours to see whether it may start or stop. It keeps counts of them in
// its [links], and [run.fire] updates the neighbours' counts at each change of state.
type node struct {
	*unit
	state       nodeState
	requirement requirement

	links
	// held keeps a swap's new node from starting.
	held bool

	attempt *attempt // while it is anywhere between Start and Stop
	// abandoned is an attempt whose Start has yet to return. No other is made meanwhile.
	abandoned *attempt
	backoff   backoff
}

// links is a node's place in the graph.
type links struct {
	dependencies, dependants []link
	// blockers counts, for needs and follows, the dependencies that hold back its start.
	blockers [startEffects]int
	// satisfies is the result of satisfiedEffects that its dependants' blockers reflect.
	satisfies [startEffects]bool
	// dependantsGoingDown counts the dependants that are queued or stopping.
	dependantsGoingDown int
}

// link is a constraint, seen from one of its ends.
type link struct {
	*node
	effect effect
}

type backoff struct {
	restarts int           // in a row
	pause    time.Duration // that is due once the node has stopped
	until    time.Time     // of the pause that has begun
	timer    *time.Timer
}

func (b *backoff) cancel() {
	if b.timer != nil {
		b.timer.Stop()
	}
}

type nodeState uint8

const (
	waiting nodeState = iota // for its dependencies
	starting
	running
	finished // its Run has returned nil, and it has nothing to stop
	restartQueued
	restartStopping
	pausing
	failed // this value will not start again, though a rebuild may replace it; it gets its Stop in its turn
	stopQueued
	stopping
	stopped
)

func (s nodeState) goingDown() bool {
	return s == restartQueued || s == restartStopping || s == stopQueued || s == stopping
}

type trigger uint8

const (
	launch trigger = iota
	ready
	finish
	restart // by its own policy, or by that of a dependency
	giveUp
	stop // for good
	turn
	cleared
	clearedFailed
	resume
)

// transitions is the whole of the state machine. A trigger that a state lacks leaves it as it is.
var transitions = [...]map[trigger]nodeState{
	waiting:         {launch: starting, restart: restartQueued, stop: stopQueued},
	starting:        {ready: running, restart: restartQueued, giveUp: failed, stop: stopQueued},
	running:         {finish: finished, restart: restartQueued, giveUp: failed, stop: stopQueued},
	finished:        {restart: restartQueued, giveUp: failed, stop: stopQueued},
	restartQueued:   {turn: restartStopping, stop: stopQueued},
	restartStopping: {cleared: pausing, clearedFailed: failed, restart: restartQueued, stop: stopQueued},
	pausing:         {resume: waiting, restart: restartQueued, stop: stopQueued},
	failed:          {restart: restartQueued, stop: stopQueued},
	stopQueued:      {turn: stopping},
	stopping:        {cleared: stopped},
	stopped:         {},
}

// requirement says whether a node's dependants must wait for it while it is not running.
type requirement uint8

const (
	firstStartPending requirement = iota // its first start has no outcome yet
	required                             // its dependants wait for it
	optional                             // it is non-critical and has failed, so its dependants go on without it
)

// unblocked reports whether the node's dependencies let it start.
func (n *node) unblocked() bool {
	switch {
	case n.requirement != firstStartPending:
		return n.blockers[needs] == 0
	case n.kind == kindSubscription: // it has had messages since it was constructed
		return true
	}
	return n.blockers[needs]+n.blockers[follows] == 0
}

// mayLaunch reports whether a waiting node can be given an attempt.
func (n *node) mayLaunch() bool {
	return !n.virtual() && !n.held && n.abandoned == nil && n.unblocked()
}

// satisfiedEffects reports, for the effects needs and follows, whether the node lets such a dependant start.
func (n *node) satisfiedEffects() (satisfies [startEffects]bool) {
	up := n.state == running || n.state == finished
	stoppedBySwap := n.state == stopped && n.retiring.Load()
	// Such a node holds back its dependants only while its own dependencies hold it back.
	transparent := n.virtual() || n.requirement == optional
	satisfies[needs] = up || stoppedBySwap || transparent && n.unblocked()
	satisfies[follows] = satisfies[needs] || n.nonCritical && n.requirement != firstStartPending
	return satisfies
}

// fire moves n along the table, and brings its neighbours' counts up to date.
func (r *run) fire(n *node, t trigger) {
	next, allowed := transitions[n.state][t]
	if !allowed {
		return
	}
	previous := n.state
	n.state = next
	if previous == pausing {
		n.backoff.cancel()
	}
	switch {
	case next.goingDown() && !previous.goingDown():
		r.countGoingDown(n, +1)
	case previous.goingDown() && !next.goingDown():
		r.countGoingDown(n, -1)
	}
	r.recount(n)
	r.wake(n)
}

func (r *run) countGoingDown(n *node, change int) {
	r.nodesGoingDown += change
	for _, dep := range n.dependencies {
		dep.dependantsGoingDown += change
		if dep.dependantsGoingDown == 0 {
			r.wake(dep.node)
		}
	}
}

func (r *run) setRequirement(n *node, to requirement) {
	if n.requirement == firstStartPending {
		r.pendingFirstStarts--
	}
	n.requirement = to
	r.recount(n)
}

// recount updates the blockers of n's dependants, and in turn of theirs, if what n satisfies has changed.
func (r *run) recount(n *node) {
	before, now := n.satisfies, n.satisfiedEffects()
	if before == now {
		return
	}
	n.satisfies = now
	for _, d := range n.dependants {
		if d.effect == stopsBefore || before[d.effect] == now[d.effect] {
			continue
		}
		if now[d.effect] {
			d.blockers[d.effect]--
			r.wake(d.node)
		} else {
			d.blockers[d.effect]++
		}
		r.recount(d.node)
	}
}
