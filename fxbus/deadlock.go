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

// waitGraph is the graph of which turns wait for which lanes. A cycle in it is a deadlock.
type waitGraph struct{ mu sync.Mutex }

// wait is a message that has been sent with a turn's context.
type wait struct {
	on *lane
	// certain is set if it was sent from a handler's own goroutine. The handler may or may not be waiting for any other.
	certain bool
	// answered is set by the handler, since the sender may be slow to wake. It is nil for a wait for room.
	answered *atomic.Bool
}

// beginWait notes that the sender, if it has a lane, waits for target until done is called.
func (b *Bus) beginWait(ctx context.Context, target *lane, answered *atomic.Bool) (done func(), _ error) {
	// A cycle that is not certain counts once it has lasted this long.
	const uncertainCycleLimit, pollInterval = 500 * time.Millisecond, 5 * time.Millisecond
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
		case certain, time.Since(began) >= uncertainCycleLimit, !contexts.Sleep(ctx, pollInterval):
			return nil, ErrDeadlock
		}
	}
}

// isDetached reports whether ctx has been cut loose from the turn's, as for work that is to outlast the handler.
func (t *turn) isDetached(ctx context.Context) bool {
	own, limited := t.Deadline()
	deadline, stillLimited := ctx.Deadline()
	return limited && (!stillLimited || deadline.After(own)) || ctx.Done() == nil
}

// inHandler reports whether the calling goroutine is one that the bus has started.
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
func (ws *waitGraph) add(t *turn, w wait) (cycle, certain bool) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for reached, i := []wait{w}, 0; i < len(reached); i++ {
		holder := reached[i].on.current.Load()
		if holder == t {
			cycle, certain = true, certain || reached[i].certain
		}
		if holder == t || holder == nil {
			continue
		}
		for _, next := range holder.awaited {
			answered := next.answered != nil && next.answered.Load()
			next.certain, next.answered = next.certain && next.answered != nil && reached[i].certain, nil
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

func (ws *waitGraph) remove(t *turn, w wait) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	i := slices.Index(t.awaited, w)
	t.awaited = slices.Delete(t.awaited, i, i+1)
}
