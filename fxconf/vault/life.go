package vault

import "time"

// life is how long a token or a lease lasts, and when to act on it.
//
//	granted ... due: renew it, and again after each failure that may pass ... end
//
// It needs replacing once it is due and cannot be made to last: it is not renewable, Vault
// refuses, or it is near its maximum age. Its owner then gets another.
type life struct {
	// window is how long before its end it falls due, unless that is over half of it.
	window time.Duration
	// fullTTL is the time that a renewal should give, and 0 if the life has no end.
	fullTTL        time.Duration
	due, end       time.Time
	renewable      bool
	needsReplacing bool
	// failure is why it could not be renewed or replaced the last time.
	failure error
}

func newLife(ttl time.Duration, renewable bool, window time.Duration) life {
	l := life{window: window, fullTTL: ttl, renewable: renewable}
	l.grant(ttl)
	return l
}

func (l *life) grant(ttl time.Duration) {
	l.end = time.Now().Add(ttl)
	// Even with no window, it must be renewed while it lasts.
	l.due = l.end.Add(-min(max(l.window, time.Second), ttl/2))
}

func (l *life) isDue() bool   { return l.fullTTL > 0 && !time.Now().Before(l.due) }
func (l *life) isEnded() bool { return l.fullTTL > 0 && !time.Now().Before(l.end) }

// extend acts on a life that is due. renew asks Vault, and returns the time that is left after that.
func (l *life) extend(renew func() (time.Duration, error)) {
	if !l.renewable || l.needsReplacing {
		l.needsReplacing = true
		return
	}
	ttl, err := renew()
	l.failure = err
	switch {
	case err == nil && (ttl >= l.fullTTL || ttl > max(min(l.fullTTL/3, l.window), time.Second)): // Vault counts in seconds
		l.grant(ttl)
	case err == nil:
		l.end = time.Now().Add(ttl)
		l.needsReplacing = true
	case isFinal(err) || l.isEnded():
		l.needsReplacing = true
	default:
		l.postpone(err)
	}
}

// postpone has it fall due again soon: a few more times before its end, and at a calm pace after.
func (l *life) postpone(cause error) {
	const longest = 5 * time.Second
	l.failure = cause
	l.due = time.Now().Add(min(max(time.Until(l.end).Abs()/4, 2*tick), longest))
}
