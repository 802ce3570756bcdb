package fxclient

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

const (
	// The budget is kept in thousandths of a retry.
	retryCost     = 1000
	maxBudgetUsed = 100 * retryCost

	// maxRetryWait is the most that a retry waits for an instance's Retry-After.
	maxRetryWait = 10 * time.Second
	// maxRetryAfter is the most that one response keeps requests from its instance.
	maxRetryAfter = 5 * time.Minute
)

func idempotent(req *http.Request) bool {
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete, "QUERY":
		return true
	}
	return req.Header.Get("Idempotency-Key") != ""
}

func replayable(req *http.Request) bool {
	return req.Body == nil || req.Body == http.NoBody || req.GetBody != nil
}

// retry decides whether there is another attempt, and where.
func (t *Transport) retry(req *http.Request, p *policy, tried []attempt) (_ choice, again bool) {
	last, wanted := tried[len(tried)-1], p.onError
	if errors.Is(last.err, errFailedResponse) {
		wanted = p.onResponse
	}
	possible := replayable(req) && !errors.Is(last.err, errCallersFault) && req.Context().Err() == nil
	if !wanted || !possible || len(tried) > p.retries {
		return choice{}, false
	}
	// What never left costs the servers nothing, so it is safe and free to send elsewhere.
	if !last.unsent {
		if !p.anyMethod && !idempotent(req) {
			return choice{}, false
		}
		withinBudget := t.spendBudget()
		if !withinBudget {
			return choice{}, false
		}
	}
	next, err := t.pick(req.Context(), tried)
	return next, err == nil
}

func (t *Transport) earnBudget() {
	if t.budgetUsed.Load() > 0 {
		t.budgetUsed.Add(-int64(cmp.Or(t.config.RetryBudget, 0.2) * retryCost))
	}
}

func (t *Transport) spendBudget() (ok bool) {
	used := t.budgetUsed.Add(retryCost)
	if used > maxBudgetUsed {
		t.budgetUsed.Add(-retryCost)
	}
	return used <= maxBudgetUsed
}

// prepareRetry waits, and returns the body to send.
func (t *Transport) prepareRetry(req *http.Request, to *node, failures int) (io.ReadCloser, error) {
	first := cmp.Or(t.config.RetryBackoff, 25*time.Millisecond)
	backoff := rand.N(min(first<<min(failures-1, 10), max(first, time.Second)))
	if !contexts.Sleep(req.Context(), min(to.retryAfter.left(), maxRetryWait)+backoff) {
		return nil, req.Context().Err()
	}
	if req.GetBody == nil {
		return req.Body, nil
	}
	return req.GetBody()
}

// maxWaitOf is how long a retry may wait, and still have a moment for its request.
func maxWaitOf(ctx context.Context) time.Duration {
	deadline, limited := ctx.Deadline()
	if !limited {
		return maxRetryWait
	}
	return min(time.Until(deadline)*9/10, maxRetryWait)
}

// retryAfter reads the header of that name, which has seconds or a date. It is 0 or less if there is none.
func retryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	at, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date")) // the server's clock may differ from ours
	if err != nil {
		now = time.Now()
	}
	return min(at.Sub(now), maxRetryAfter)
}

// discard reads a failed response so that its connection can be used again, unless it is long or slow.
func discard(res *http.Response) {
	const timeout = 100 * time.Millisecond
	timer := time.AfterFunc(timeout, func() { _ = res.Body.Close() })
	_, _ = io.CopyN(io.Discard, res.Body, maxErrorBody)
	if timer.Stop() {
		_ = res.Body.Close()
	}
}
