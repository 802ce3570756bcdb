package service

import (
	"context"
	"fmt"
	"sync"
)

// Pool is a service that applies one function to tasks, on a fixed number of
// workers and with a bounded queue. Stopping refuses new tasks and finishes the
// accepted ones. A task's error or panic is that task's result, not the pool's failure.
type Pool[In, Out any] struct {
	workers, queue int
	fn             func(context.Context, In) (Out, error)

	mu    sync.Mutex
	shift *shift[In, Out] // nil unless the pool is running
}

// shift is the pool from one Start to its Stop.
type shift[In, Out any] struct {
	jobs    chan job[In, Out]
	closing chan struct{}
	senders sync.WaitGroup
	drained chan struct{}
	// abandoned ends when Stop's time is up.
	abandoned context.Context
	abandon   context.CancelFunc
}

type job[In, Out any] struct {
	ctx  context.Context
	in   In
	task *Task[Out]
}

// Task is work that a [Pool] has accepted.
type Task[Out any] struct {
	done chan struct{}
	out  Out
	err  error
}

// Wait returns the task's result, or ctx's error if that ends first.
func (t *Task[Out]) Wait(ctx context.Context) (Out, error) {
	select {
	case <-t.done:
		return t.out, t.err
	case <-ctx.Done():
		var zero Out
		return zero, ctx.Err()
	}
}

// NewPool returns a pool in which up to queue tasks may wait for a worker.
func NewPool[In, Out any](workers, queue int, fn func(context.Context, In) (Out, error)) *Pool[In, Out] {
	return &Pool[In, Out]{workers: workers, queue: queue, fn: fn}
}

// Start starts the workers.
func (p *Pool[In, Out]) Start(context.Context) error {
	if p.workers < 1 || p.queue < 0 {
		return fmt.Errorf("a pool needs at least 1 worker and a queue of 0 or more, not %d and %d", p.workers, p.queue)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.shift != nil {
		return nil
	}
	s := &shift[In, Out]{jobs: make(chan job[In, Out], p.queue), closing: make(chan struct{}), drained: make(chan struct{})}
	s.abandoned, s.abandon = context.WithCancel(context.Background())
	var workers sync.WaitGroup
	for range p.workers {
		workers.Go(func() {
			for j := range s.jobs {
				// On a goroutine of its own, so that not even runtime.Goexit costs a worker.
				go p.do(s, j)
				<-j.task.done
			}
		})
	}
	go func() {
		<-s.closing
		s.senders.Wait()
		close(s.jobs)
		workers.Wait()
		close(s.drained)
	}()
	p.shift = s
	return nil
}

func (p *Pool[In, Out]) do(s *shift[In, Out], j job[In, Out]) {
	ctx, cancel := context.WithCancel(j.ctx)
	unlink := context.AfterFunc(s.abandoned, cancel)
	guard(func() (err error) {
		switch {
		case s.abandoned.Err() != nil:
			return ErrStopped
		case ctx.Err() != nil:
			return ctx.Err()
		}
		j.task.out, err = p.fn(ctx, j.in)
		return err
	}, func(err error) {
		unlink()
		cancel()
		j.task.err = err
		close(j.task.done)
	})
}

// Stop waits for the accepted tasks. If ctx ends first, it cancels those that are
// running, and those still queued end with [ErrStopped].
func (p *Pool[In, Out]) Stop(ctx context.Context) error {
	p.mu.Lock()
	s := p.shift
	p.shift = nil
	p.mu.Unlock()
	if s == nil {
		return nil
	}
	defer s.abandon()
	close(s.closing)
	select {
	case <-s.drained:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the pool did not drain, and %d tasks were never begun: %w", len(s.jobs), ctx.Err())
	}
}

// Submit queues a task, waiting for room until ctx ends. An accepted task has
// ctx's values, but runs even if ctx ends. The error is [ErrStopped] if the pool is not running.
func (p *Pool[In, Out]) Submit(ctx context.Context, in In) (*Task[Out], error) {
	return p.submit(ctx, job[In, Out]{ctx: context.WithoutCancel(ctx), in: in})
}

// Do runs a task and waits for its result. Unlike with [Pool.Submit], ctx's end cancels the task.
func (p *Pool[In, Out]) Do(ctx context.Context, in In) (out Out, err error) {
	task, err := p.submit(ctx, job[In, Out]{ctx: ctx, in: in})
	if err != nil {
		return out, err
	}
	return task.Wait(ctx)
}

func (p *Pool[In, Out]) submit(ctx context.Context, j job[In, Out]) (*Task[Out], error) {
	p.mu.Lock()
	s := p.shift
	if s == nil {
		p.mu.Unlock()
		return nil, ErrStopped
	}
	s.senders.Add(1)
	p.mu.Unlock()
	defer s.senders.Done()
	j.task = &Task[Out]{done: make(chan struct{})}
	select {
	case s.jobs <- j:
		return j.task, nil
	case <-s.closing:
		return nil, ErrStopped
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
