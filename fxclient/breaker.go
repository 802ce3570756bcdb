package fxclient

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"
)

// breaker keeps requests from one instance.
//
//	closed --failures--> open --resetTimeout--> half-open --the trial succeeds--> closed
//	                       ^-------the trial fails-------'
//
// The libraries book a failure when its request began, and so forget a slow one before it has ended.
type breaker struct {
	config  Breaker // with its defaults
	changed func(state string)

	// term counts the changes between closed and open, so it is odd while open. An outcome counts only in its own term.
	term atomic.Uint64
	// A response's header may well arrive and its body break off each time, so each has its own streak.
	headers, bodies streak

	mu      sync.Mutex
	trialAt time.Time // when the next request is let through
	trying  bool
	recent  outcomes
}

// streak is the failures since the last success.
//
// Failures often come sooner than successes, so some may end in a row that began far apart. A streak
// therefore counts only while its failures are a good part of the attempts from its first to its last.
type streak struct {
	successes atomic.Uint64
	// begun numbers the attempts, less those that have been withdrawn.
	begun atomic.Int64

	// The breaker's lock guards the rest.
	after    uint64 // the number of successes that the failures follow
	failures uint32
	last     time.Time
	forgiven bool
	// first and latest are the least and the greatest number among the failures.
	first, latest int64
	lost          time.Time // when a connection was last lost
}

// permit is a breaker's consent to one attempt. Its zero value is that of no breaker.
type permit struct {
	breaker *breaker
	term    uint64
	streak  *streak
	// successes is the streak's count when the attempt began.
	successes uint64
	number    int64
	began     time.Time
}

func newBreaker(config Breaker, changed func(state string)) *breaker {
	config.MaxFailures = cmp.Or(config.MaxFailures, 5)
	config.Window = cmp.Or(config.Window, 10*time.Second)
	config.ResetTimeout = cmp.Or(config.ResetTimeout, 30*time.Second)
	config.MinRequests = cmp.Or(config.MinRequests, 20)
	return &breaker{config: config, changed: changed}
}

func isOpen(term uint64) bool { return term%2 == 1 }

// allow accepts a nil breaker.
func (b *breaker) allow() (_ permit, allowed bool) {
	if b == nil {
		return permit{}, true
	}
	if term := b.term.Load(); !isOpen(term) {
		return b.permit(term, &b.headers), true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	term := b.term.Load()
	if isOpen(term) {
		if !b.trialIsDue() {
			return permit{}, false
		}
		b.trying = true
		b.trialAt = time.Now().Add(b.config.ResetTimeout) // in case this one never ends
	}
	return b.permit(term, &b.headers), true
}

// mayAllow tells what allow would, and takes no trial.
func (b *breaker) mayAllow() bool {
	if b == nil || !isOpen(b.term.Load()) {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trialIsDue()
}

func (b *breaker) permit(term uint64, s *streak) permit {
	return permit{breaker: b, term: term, streak: s, successes: s.successes.Load(), number: s.begun.Add(1), began: time.Now()}
}

func (b *breaker) trialIsDue() bool {
	return b.config.ResetTimeout > 0 && !time.Now().Before(b.trialAt)
}

func (b *breaker) state() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !isOpen(b.term.Load()):
		return "closed"
	case b.trying || b.trialIsDue():
		return "half-open"
	}
	return "open"
}

// forBody returns the permit for the body of a response that has begun well.
func (p permit) forBody() permit {
	if p.breaker == nil || isOpen(p.breaker.term.Load()) {
		return permit{}
	}
	return p.breaker.permit(p.breaker.term.Load(), &p.breaker.bodies)
}

func (p permit) succeed() {
	b := p.breaker
	if b == nil {
		return
	}
	p.streak.successes.Add(1)
	if !isOpen(p.term) && b.config.FailureRate == 0 {
		return
	}
	p.settle(func() (change bool) {
		if p.streak == &b.headers {
			b.recent.add(b.config.Window, 1, 0)
		}
		return isOpen(p.term)
	})
}

// lose is fail for an attempt whose connection may have carried others. That counts once for them all.
func (p permit) lose() {
	const oneMoment = 100 * time.Millisecond
	again := false
	p.settle(func() (change bool) {
		again = !isOpen(p.term) && p.began.Before(p.streak.lost) && time.Since(p.streak.lost) < oneMoment
		if !again {
			p.streak.lost = time.Now()
		}
		return false
	})
	if again {
		p.withdraw()
	} else {
		p.fail()
	}
}

func (p permit) fail() {
	b := p.breaker
	p.settle(func() (change bool) {
		if isOpen(p.term) {
			b.rest()
			return false
		}
		requests := uint32(1)
		if p.streak == &b.bodies { // its header has counted it
			requests = 0
		}
		b.recent.add(b.config.Window, requests, 1)
		return p.streak.add(p, b.config.Window) >= b.config.MaxFailures || b.recent.exceed(b.config)
	})
}

// withdraw is for an attempt that tells nothing about the instance.
func (p permit) withdraw() {
	if p.breaker != nil {
		p.streak.begun.Add(-1)
	}
	if !isOpen(p.term) {
		return
	}
	p.settle(func() (change bool) {
		p.breaker.trying, p.breaker.trialAt = false, time.Time{}
		return false
	})
}

// settle books an outcome under the lock, and opens or closes the breaker if book says so.
func (p permit) settle(book func() (change bool)) {
	b := p.breaker
	if b == nil {
		return
	}
	b.mu.Lock()
	change := b.term.Load() == p.term && book()
	if change {
		b.term.Add(1)
		b.headers.restart()
		b.bodies.restart()
		b.recent = outcomes{}
		b.rest()
	}
	b.mu.Unlock()
	if change && isOpen(p.term) {
		b.changed("closed")
	} else if change {
		b.changed("open")
	}
}

func (b *breaker) rest() {
	b.trying, b.trialAt = false, time.Now().Add(b.config.ResetTimeout)
}

func (s *streak) restart() {
	s.after, s.failures, s.forgiven = s.successes.Load(), 0, false
}

// add returns the length of the streak with one more failure.
func (s *streak) add(attempt permit, window time.Duration) uint32 {
	successes := s.successes.Load()
	if attempt.successes != successes { // the instance has answered another request meanwhile
		return 0
	}
	if s.after != successes {
		s.restart()
	}
	if s.failures == 0 {
		s.first, s.latest = attempt.number, attempt.number
	}
	s.first, s.latest = min(s.first, attempt.number), max(s.latest, attempt.number)
	if s.failures > 0 && !s.forgiven && attempt.began.Sub(s.last) > window {
		s.failures--
		s.forgiven = true
	}
	s.failures++
	s.last = time.Now()
	const sparsest = 4
	if s.latest-s.first >= sparsest*int64(s.failures) {
		return 0
	}
	return s.failures
}

// outcomes counts the requests that have ended within a window, in tenths of it.
type outcomes struct {
	start   time.Time
	latest  int64 // the number of the last tenth that was booked
	buckets [10]struct{ requests, failures uint32 }
}

func (o *outcomes) add(window time.Duration, requests, failures uint32) {
	const size = int64(len(o.buckets))
	if o.start.IsZero() {
		o.start = time.Now()
	}
	now := int64(time.Since(o.start) / max(window/time.Duration(size), 1))
	for past := max(o.latest, now-size) + 1; past <= now; past++ {
		o.buckets[past%size].requests, o.buckets[past%size].failures = 0, 0
	}
	o.latest = now
	o.buckets[now%size].requests += requests
	o.buckets[now%size].failures += failures
}

func (o *outcomes) exceed(config Breaker) bool {
	var requests, failures uint32
	for _, bucket := range o.buckets {
		requests += bucket.requests
		failures += bucket.failures
	}
	return config.FailureRate > 0 && requests >= config.MinRequests && float64(failures) >= config.FailureRate*float64(requests)
}
