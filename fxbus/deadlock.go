package fxbus

import (
	"context"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

// waitGraph finds deadlocks among handlers that run one at a time. A [turn] holds its lane, and waits for each lane that it sends to:
//
//	turn on lane A ──calls──▶ lane B, whose turn ──calls──▶ lane A
//
// A wait that would close such a cycle is refused with [ErrDeadlock]. But a turn's context may be in the hands of a
// goroutine that the handler does not wait for, and a wait for a slot may end in other ways. A cycle through such
// a wait is uncertain, and is refused only once it has lasted a while.
//
// The edges are in turn.awaited and lane.current.
type waitGraph struct{ mu sync.Mutex }

// wait is a message that has been sent with a turn's context.
type wait struct {
	on *lane
	// certain is set if the handler's own goroutine sent it. If another goroutine did, the handler may not be blocked by it.
	certain bool
	// answered is set by the handler, since the sender may be slow to wake. It is nil for a wait for a slot.
	answered *atomic.Bool
}

// beginWait notes that the sender, if it has a lane, waits for target until done is called.
func (b *Bus) beginWait(ctx context.Context, target *lane, answered *atomic.Bool) (done func(), _ error) {
	const (
		uncertainCycleLimit = 500 * time.Millisecond
		pollInterval        = 5 * time.Millisecond
	)
	t := b.turnOf(ctx)
	if t == nil {
		return func() {}, nil
	}
	w := wait{target, inHandler(), answered}
	if !w.certain && t.isDetached(ctx) {
		return func() {}, nil
	}
	for began := time.Now(); ; {
		cycle, certain := b.waits.add(t, w)
		switch {
		case !cycle:
			return func() { b.waits.remove(t, w) }, nil
		case certain, time.Since(began) >= uncertainCycleLimit:
			return nil, ErrDeadlock
		}
		slept := contexts.Sleep(ctx, pollInterval)
		if !slept {
			return nil, ErrDeadlock
		}
	}
}

// isDetached reports whether ctx has been cut loose from the turn's, as for work that is to outlast the handler.
func (t *turn) isDetached(ctx context.Context) bool {
	own, limited := t.Deadline()
	deadline, stillLimited := ctx.Deadline()
	outlastsTurn := limited && (!stillLimited || deadline.After(own))
	return outlastsTurn || ctx.Done() == nil
}

// inHandler reports whether the calling goroutine is one that the bus has started.
// It goes by the names of lane.work and pendingCall, at the bottom of the stack.
func inHandler() bool {
	const maxDepth, outermost = 128, 3
	var stack [maxDepth]uintptr
	n := runtime.Callers(2, stack[:])
	for frames, more := runtime.CallersFrames(stack[max(0, n-outermost):n]), true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if strings.Contains(frame.Function, "/fxbus.(*lane).work") || strings.Contains(frame.Function, "/fxbus.(*pendingCall[") {
			return true
		}
	}
	return false
}

// add adds a wait unless that would close a cycle.
func (g *waitGraph) add(t *turn, w wait) (cycle, certain bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	reached := []wait{w}
	for i := 0; i < len(reached); i++ {
		holder := reached[i].on.current.Load()
		if holder == t {
			cycle, certain = true, certain || reached[i].certain
		}
		if holder == t || holder == nil {
			continue
		}
		for _, next := range holder.awaited {
			answered := next.answered != nil && next.answered.Load()
			// In reached, certain speaks of the whole path, and answered is nil so that equal paths compare equal.
			next.certain = reached[i].certain && next.certain && next.answered != nil
			next.answered = nil
			if !answered && !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	if !cycle {
		t.awaited = append(t.awaited, w)
	}
	return cycle, certain
}

func (g *waitGraph) remove(t *turn, w wait) {
	g.mu.Lock()
	defer g.mu.Unlock()
	i := slices.Index(t.awaited, w)
	t.awaited = slices.Delete(t.awaited, i, i+1)
}
