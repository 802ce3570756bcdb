package callback

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// Callers spend at most waitBudget in each budgetPeriod on waiting for a Queue.
	waitBudget   = 250 * time.Millisecond
	budgetPeriod = 10 * time.Second
	maxFlush     = time.Second
	maxQueued    = 1 << 16
)

// Queue runs a user's code, such as a listener or a log handler, so that it cannot stall or end its
// caller. Jobs run in order, on a goroutine that lasts only while there are some. The zero value is ready.
type Queue struct {
	// Failed, if it is set, hears of a job that has panicked or ended its goroutine.
	Failed func(error)

	mu      sync.Mutex
	jobs    []func()
	idle    chan struct{} // closed when the jobs run out; nil while there are none
	began   time.Time     // of the job under way
	waited  time.Duration
	renewal time.Time // when the budget is next renewed
}

// Post adds a job, unless the queue is full.
func (q *Queue) Post(job func()) (accepted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) >= maxQueued {
		return false
	}
	q.jobs = append(q.jobs, job)
	if q.idle == nil {
		q.idle = make(chan struct{})
		q.began = time.Now()
		go q.work()
	}
	return true
}

// Do is Post, and then waits for the job while the wait budget lasts.
// The budget is not renewed while a job is stuck.
func (q *Queue) Do(job func()) (accepted bool) {
	accepted = q.Post(job)
	now := time.Now()
	q.mu.Lock()
	if !now.Before(q.renewal) && now.Sub(q.began) < waitBudget {
		q.waited, q.renewal = 0, now.Add(budgetPeriod)
	}
	idle, left := q.idle, waitBudget-q.waited
	q.mu.Unlock()

	if idle != nil && left > 0 {
		select {
		case <-idle:
		case <-time.After(left):
		}
		q.mu.Lock()
		q.waited += time.Since(now)
		q.mu.Unlock()
	}
	return accepted
}

// Flush waits a moment for the jobs, unless one of them is stuck.
func (q *Queue) Flush() {
	for end := time.Now().Add(maxFlush); ; {
		q.mu.Lock()
		idle, left := q.idle, min(time.Until(q.began.Add(waitBudget)), time.Until(end))
		q.mu.Unlock()
		if idle == nil || left <= 0 {
			return
		}
		select {
		case <-idle:
			return
		case <-time.After(left):
		}
	}
}

func (q *Queue) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.jobs) == 0 {
		close(q.idle)
		q.idle = nil
		return nil
	}
	job := q.jobs[0]
	q.jobs[0] = nil
	q.jobs = q.jobs[1:]
	q.began = time.Now()
	return job
}

func (q *Queue) work() {
	finished := false
	defer func() {
		if finished {
			return
		}
		err := abnormalEnd(recover())
		if q.Failed != nil {
			q.Failed(err)
		}
		go q.work()
	}()
	for job := q.next(); job != nil; job = q.next() {
		job()
	}
	finished = true
}

// abnormalEnd describes a goroutine whose function did not return, from what recover gave.
func abnormalEnd(recovered any) error {
	if recovered == nil {
		return fmt.Errorf("its goroutine exited, as t.FailNow makes it\n%s", debug.Stack())
	}
	return fmt.Errorf("panic: %v\n%s", recovered, debug.Stack())
}

// Go calls fn on a goroutine of its own. The channel gets its error, also if it panics or calls runtime.Goexit.
func Go(fn func() error) <-chan error {
	result := make(chan error, 1)
	go func() {
		returned := false
		defer func() {
			if !returned {
				result <- abnormalEnd(recover())
			}
		}()
		err := fn()
		returned = true
		result <- err
	}()
	return result
}

// Within calls fn on a goroutine of its own, and reports whether it has ended within the limit.
func Within(limit time.Duration, fn func()) (ended bool) {
	done := Go(func() error { fn(); return nil })
	select {
	case <-done: //nolint:errcheck // a panic is an end too
		return true
	case <-time.After(limit):
		return false
	}
}
