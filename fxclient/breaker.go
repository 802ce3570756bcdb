package fxclient

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"
)

// breaker keeps requests from an instance that fails.
//
//	closed --failures--> open --resetTimeout--> half-open --the trial succeeds--> closed
//	                       ^-------the trial fails-------'
//
// Each attempt takes a [permit], and reports its outcome through that. The breaker opens when a [streak]
// reaches MaxFailures, or when the [slidingWindow] reaches FailureRate.
//
// It is our own because the libraries date a failure by the start of its request, and so forget a slow failure before it has ended.
type breaker struct {
	config  Breaker // with its defaults
	changed func(state string)

	// generation counts the changes between closed and open, so it is odd while open. An outcome counts only in its own generation.
	generation atomic.Uint64
	// A response's header may well arrive and its body break off each time, so each has its own streak.
	headers, bodies streak

	mu      sync.Mutex
	trialAt time.Time // when the next request is let through
	inTrial bool
	recent  slidingWindow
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
		b.trialAt = time.Now().Add(b.config.ResetTimeout) // in case this trial never ends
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

// failOnSharedConnection is fail for an attempt whose connection may have carried others. The loss counts once for them all.
func (p permit) failOnSharedConnection() {
	const sameLoss = 100 * time.Millisecond
	alreadyCounted := false
	p.record(func() (change bool) {
		alreadyCounted = !isOpen(p.generation) && p.began.Before(p.streak.lastLoss) && time.Since(p.streak.lastLoss) < sameLoss
		if !alreadyCounted {
			p.streak.lastLoss = time.Now()
		}
		return false
	})
	if alreadyCounted {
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
		inARow := p.streak.add(p, b.config.Window)
		return inARow >= b.config.MaxFailures || b.recent.exceed(b.config)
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

// record calls apply under the lock, unless the permit's generation is over. It opens or closes the breaker if apply says so.
func (p permit) record(apply func() (change bool)) {
	b := p.breaker
	if b == nil {
		return
	}
	b.mu.Lock()
	change := false
	if b.generation.Load() == p.generation {
		change = apply()
	}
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
