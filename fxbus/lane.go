package fxbus

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fxkit/fxkit/internal/contexts"
)

// lane runs jobs in order, on a goroutine that lasts only while there are some. The room of its subscriptions bounds it.
type lane struct {
	current atomic.Pointer[turn] // nil between handlers

	mu      sync.Mutex
	jobs    []func()
	running bool
}

func (l *lane) push(job func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.jobs = append(l.jobs, job)
	if !l.running {
		l.running = true
		go l.work()
	}
}

func (l *lane) pop() func() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current.Store(nil)
	if len(l.jobs) == 0 {
		l.running = false
		return nil
	}
	job := l.jobs[0]
	l.jobs[0] = nil
	l.jobs = l.jobs[1:]
	return job
}

func (l *lane) work() {
	job := l.pop()
	defer func() {
		if job != nil { // it has ended this goroutine, as t.FailNow does
			go l.work()
		}
	}()
	for ; job != nil; job = l.pop() {
		job()
	}
}

// turn is the context of a handler that has a lane to itself. Through it, what
// the handler sends, and what concurrent handlers send on its behalf, is traced back to it.
type turn struct {
	context.Context
	bus     *Bus
	lineage lineage
	awaited []*lane // waits.mu guards it
}

type turnKey struct{}

func (t *turn) Value(key any) any {
	if key == (turnKey{}) {
		return t
	}
	return t.Context.Value(key)
}

// turnOf returns the turn that a message with this context is sent from, or nil.
func (b *Bus) turnOf(ctx context.Context) *turn {
	if t, ok := ctx.Value(turnKey{}).(*turn); ok && t.bus == b {
		return t
	}
	return nil
}

// beginTurn must be called from a job of the subscription's lane.
func (s *Subscription) beginTurn(ctx context.Context, from lineage) context.Context {
	t := &turn{Context: ctx, bus: s.bus, lineage: from}
	s.lane.current.Store(t)
	return t
}

// waits is the graph of which turns wait for which lanes. A cycle in it is a deadlock.
type waits struct{ mu sync.Mutex }

// await notes that the sender, if it has a lane, waits for target until done is called.
func (b *Bus) await(ctx context.Context, target *lane) (done func(), _ error) {
	// A goroutine that a handler has left behind has its context too, and the handler may be about to return.
	const doubt = 20 * time.Millisecond
	t := b.turnOf(ctx)
	if t == nil {
		return func() {}, nil
	}
	if !b.waits.add(t, target) {
		contexts.Sleep(ctx, doubt)
		if !b.waits.add(t, target) {
			return nil, ErrDeadlock
		}
	}
	return func() { b.waits.remove(t, target) }, nil
}

// add refuses to close a cycle.
func (w *waits) add(t *turn, target *lane) (added bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for reached, i := []*lane{target}, 0; i < len(reached); i++ {
		holder := reached[i].current.Load()
		if holder == t {
			return false
		}
		if holder == nil {
			continue
		}
		for _, next := range holder.awaited {
			if !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	t.awaited = append(t.awaited, target)
	return true
}

func (w *waits) remove(t *turn, target *lane) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.Index(t.awaited, target)
	t.awaited = slices.Delete(t.awaited, i, i+1)
}
