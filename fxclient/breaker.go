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

	// generation counts the changes between closed and open, so it is odd while open. An outcome counts only in its own term.
	generation atomic.Uint64
	// A response's header may well arrive and its body break off each time, so each has its own streak.
	headers, bodies streak

	mu      sync.Mutex
	trialAt time.Time // when the next request is let through
	inTrial bool
	recent  slidingWindow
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
	after       uint64 // the number of successes that the failures follow
	failures    uint32
	lastFailure time.Time
	forgiven    bool
	// lowest and latest are the least and the greatest number among the failures.
	lowest, highest int64
	lastLoss        time.Time // when a connection was last lost
}

// permit is a breaker's consent to one attempt. Its zero value is that of no breaker.
type permit struct {
	breaker    *breaker
	generation uint64
	streak     *streak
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

func isOpen(generation uint64) bool { return generation%2 == 1 }

// allow accepts a nil breaker.
func (b *breaker) allow() (_ permit, allowed bool) {
	if b == nil {
		return permit{}, true
	}
	if generation := b.generation.Load(); !isOpen(generation) {
		return b.permit(generation, &b.headers), true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	generation := b.generation.Load()
	if isOpen(generation) {
		if !b.trialIsDue() {
			return permit{}, false
		}
		b.inTrial = true
		b.trialAt = time.Now().Add(b.config.ResetTimeout) // in case this one never ends
	}
	return b.permit(generation, &b.headers), true
}

// mayAllow tells what allow would, and takes no trial.
func (b *breaker) mayAllow() bool {
	if b == nil || !isOpen(b.generation.Load()) {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trialIsDue()
}

func (b *breaker) permit(generation uint64, s *streak) permit {
	return permit{breaker: b, generation: generation, streak: s, successes: s.successes.Load(), number: s.begun.Add(1), began: time.Now()}
}

func (b *breaker) trialIsDue() bool {
	return b.config.ResetTimeout > 0 && !time.Now().Before(b.trialAt)
}

func (b *breaker) state() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case !isOpen(b.generation.Load()):
		return "closed"
	case b.inTrial || b.trialIsDue():
		return "half-open"
	}
	return "open"
}

// forBody returns the permit for the body of a response that has begun well.
func (p permit) forBody() permit {
	if p.breaker == nil || isOpen(p.breaker.generation.Load()) {
		return permit{}
	}
	return p.breaker.permit(p.breaker.generation.Load(), &p.breaker.bodies)
}

func (p permit) succeed() {
	b := p.breaker
	if b == nil {
		return
	}
	p.streak.successes.Add(1)
	if !isOpen(p.generation) && b.config.FailureRate == 0 {
		return
	}
	p.record(func() (change bool) {
		if p.streak == &b.headers {
			b.recent.add(b.config.Window, 1, 0)
		}
		return isOpen(p.generation)
	})
}

// failOnSharedConnection is fail for an attempt whose connection may have carried others. That counts once for them all.
func (p permit) failOnSharedConnection() {
	const sameLoss = 100 * time.Millisecond
	again := false
	p.record(func() (change bool) {
		again = !isOpen(p.generation) && p.began.Before(p.streak.lastLoss) && time.Since(p.streak.lastLoss) < sameLoss
		if !again {
			p.streak.lastLoss = time.Now()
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
	p.record(func() (change bool) {
		if isOpen(p.generation) {
			b.scheduleTrial()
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
	if !isOpen(p.generation) {
		return
	}
	p.record(func() (change bool) {
		p.breaker.inTrial, p.breaker.trialAt = false, time.Time{}
		return false
	})
}

// record books an outcome under the lock, and opens or closes the breaker if book says so.
func (p permit) record(apply func() (change bool)) {
	b := p.breaker
	if b == nil {
		return
	}
	b.mu.Lock()
	change := b.generation.Load() == p.generation && apply()
	if change {
		b.generation.Add(1)
		b.headers.restart()
		b.bodies.restart()
		b.recent = slidingWindow{}
		b.scheduleTrial()
	}
	b.mu.Unlock()
	if change && isOpen(p.generation) {
		b.changed("closed")
	} else if change {
		b.changed("open")
	}
}

func (b *breaker) scheduleTrial() {
	b.inTrial, b.trialAt = false, time.Now().Add(b.config.ResetTimeout)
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
		s.lowest, s.highest = attempt.number, attempt.number
	}
	s.lowest, s.highest = min(s.lowest, attempt.number), max(s.highest, attempt.number)
	if s.failures > 0 && !s.forgiven && attempt.began.Sub(s.lastFailure) > window {
		s.failures--
		s.forgiven = true
	}
	s.failures++
	s.lastFailure = time.Now()
	const maxAttemptsPerFailure = 4
	if s.highest-s.lowest >= maxAttemptsPerFailure*int64(s.failures) {
		return 0
	}
	return s.failures
}

// slidingWindow counts the requests that have ended within a window, in tenths of it.
type slidingWindow struct {
	start   time.Time
	latest  int64 // the number of the last tenth that was booked
	buckets [10]struct{ requests, failures uint32 }
}

func (o *slidingWindow) add(window time.Duration, requests, failures uint32) {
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

func (o *slidingWindow) exceed(config Breaker) bool {
	var requests, failures uint32
	for _, bucket := range o.buckets {
		requests += bucket.requests
		failures += bucket.failures
	}
	return config.FailureRate > 0 && requests >= config.MinRequests && float64(failures) >= config.FailureRate*float64(requests)
}
