package fxclient

import (
	"sync/atomic"
	"time"
)

// streak is the failures since the last success.
//
// Failures often come sooner than successes, so attempts that began far apart may fail in a row. A streak
// therefore counts only while its failures are more than a quarter of the attempts that they span: failures
// of the attempts 1, 2 and 4 count as three, but those of 1, 20 and 40 as none.
type streak struct {
	successes atomic.Uint64
	// begun numbers the attempts, less those that have been withdrawn.
	begun atomic.Int64

	// The breaker's lock guards the rest.
	after       uint64 // the number of successes that the failures follow
	failures    uint32
	lastFailure time.Time
	// forgiven is set once a pause longer than the window has taken one failure off the streak.
	forgiven bool
	// lowest and highest bound the numbers of the attempts that have failed.
	lowest, highest int64
	lastLoss        time.Time // when a connection was last lost
}

func (s *streak) restart() {
	s.after = s.successes.Load()
	s.failures = 0
	s.forgiven = false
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
	latest  int64 // the number of the last tenth that was counted in
	buckets [10]struct{ requests, failures uint32 }
}

func (w *slidingWindow) add(window time.Duration, requests, failures uint32) {
	const size = int64(len(w.buckets))
	if w.start.IsZero() {
		w.start = time.Now()
	}
	now := int64(time.Since(w.start) / max(window/time.Duration(size), 1))
	for past := max(w.latest, now-size) + 1; past <= now; past++ {
		w.buckets[past%size].requests, w.buckets[past%size].failures = 0, 0
	}
	w.latest = now
	w.buckets[now%size].requests += requests
	w.buckets[now%size].failures += failures
}

func (w *slidingWindow) exceed(config Breaker) bool {
	var requests, failures uint32
	for _, bucket := range w.buckets {
		requests += bucket.requests
		failures += bucket.failures
	}
	return config.FailureRate > 0 && requests >= config.MinRequests && float64(failures) >= config.FailureRate*float64(requests)
}
