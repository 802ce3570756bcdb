// Package lease counts the work that uses a value, so that the value is replaced only when that has ended.
package lease

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// Mode says whether a gate lets new work in.
type Mode int64

// The modes. A gate never opens again: the value's successor has its own.
const (
	Open Mode = iota
	// Paused is for a value that is stopped before its successor starts. Work waits for that.
	Paused
	// Down is for a value that has failed.
	Down
	// Closed is for a value that has been replaced or removed. Work looks again.
	Closed

	modeMask = 3
	oneLease = 4
)

// Gate stands before one value.
type Gate struct {
	// state holds the mode in its two low bits and the number of leases above them,
	// so that one atomic addition both takes a lease and reads the mode.
	state atomic.Int64
	// Dismissed ends when sockets should close, and Expired, no sooner, when all the work that is left must give up.
	Dismissed, Expired context.Context
	dismiss, expire    context.CancelFunc
	drained            atomic.Bool

	pauseOver context.Context // ends when a pause does
	endPause  context.CancelFunc
}

// NewGate returns an open gate.
func NewGate() *Gate {
	g := &Gate{}
	g.Expired, g.expire = context.WithCancel(context.Background())
	g.Dismissed, g.dismiss = context.WithCancel(g.Expired)
	g.pauseOver, g.endPause = context.WithCancel(context.Background())
	return g
}

// Enter takes a lease if the mode that it returns is [Open]. Leave must then follow.
func (g *Gate) Enter() Mode {
	mode := Mode(g.state.Add(oneLease) & modeMask)
	if mode != Open {
		g.Leave()
	}
	return mode
}

// Join is Enter for work that holds another gate's lease. A pause would wait for that work, so it does not keep it out.
func (g *Gate) Join() Mode {
	mode := Mode(g.state.Add(oneLease) & modeMask)
	if mode == Open || mode == Paused && !g.drained.Load() {
		return Open
	}
	g.Leave()
	return mode
}

// Extend takes another lease for work that holds a lease already.
func (g *Gate) Extend() { g.state.Add(oneLease) }

// Leave gives a lease back.
func (g *Gate) Leave() { g.state.Add(-oneLease) }

// Mode returns the current mode.
func (g *Gate) Mode() Mode { return Mode(g.state.Load() & modeMask) }

// Set moves the gate on to a later mode, and never back to an earlier mode.
func (g *Gate) Set(mode Mode) {
	for state := g.state.Load(); Mode(state&modeMask) < mode; state = g.state.Load() {
		g.state.CompareAndSwap(state, state&^modeMask|int64(mode))
	}
	if mode > Paused {
		g.endPause()
	}
}

// Wait returns when a pause is over, or ctx ends.
func (g *Gate) Wait(ctx context.Context) error {
	select {
	case <-g.pauseOver.Done():
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Dismiss ends the Dismissed context.
func (g *Gate) Dismiss() { g.dismiss() }

// Busy reports whether anyone holds a lease.
func (g *Gate) Busy() bool { return g.state.Load() >= oneLease }

// EnterAll takes all the leases, or else none, and then returns a gate that is not open.
func EnterAll(gates []*Gate) (notOpen *Gate) {
	for i, g := range gates {
		if g.Enter() != Open {
			LeaveAll(gates[:i])
			return g
		}
	}
	return nil
}

// LeaveAll gives back a lease of each.
func LeaveAll(gates []*Gate) {
	for _, g := range gates {
		g.Leave()
	}
}

// leeway is the time that work gets to end once it has been told to.
const leeway = 2 * time.Second

// Drain waits until none of the gates has a lease, and sets them to mode. Until then they let work in, which can
// only be work that began before the successors were in place. At the limit it ends their Expired contexts.
func Drain(ctx context.Context, gates []*Gate, mode Mode, limit time.Duration) {
	deadline := time.Now().Add(limit)
	await(ctx, gates, deadline)
	for _, g := range gates {
		g.Set(mode)
		g.drained.Store(true)
	}
	await(ctx, gates, deadline) // for a lease that was taken just before the mode was set
	if ctx.Err() != nil {
		return
	}
	for _, g := range gates {
		g.expire()
	}
	await(ctx, gates, time.Now().Add(leeway))
}

// await polls, which spares every Leave the question whether someone waits.
func await(ctx context.Context, gates []*Gate, deadline time.Time) {
	const shortest, longest = 100 * time.Microsecond, 20 * time.Millisecond
	for pause := shortest; slices.ContainsFunc(gates, (*Gate).Busy) && ctx.Err() == nil && time.Now().Before(deadline); pause = min(2*pause, longest) {
		time.Sleep(pause)
	}
}
