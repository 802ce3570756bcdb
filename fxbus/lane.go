package fxbus

import (
	"context"
	"sync"
	"sync/atomic"
)

// lane runs jobs in order, on a goroutine that lasts only while there are jobs. The slots of its subscriptions bound its length.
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
		if job != nil { // the job has ended this goroutine, as t.FailNow does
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
	sub     *Subscription
	lineage lineage
	awaited []wait // waitGraph.mu guards it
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
	if t, ok := ctx.Value(turnKey{}).(*turn); ok && t.sub.bus == b {
		return t
	}
	return nil
}

// beginTurn must be called from a job of the subscription's lane.
func (s *Subscription) beginTurn(ctx context.Context, from lineage) context.Context {
	t := &turn{Context: ctx, sub: s, lineage: from}
	s.lane.current.Store(t)
	return t
}
