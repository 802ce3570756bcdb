package fxclient_test

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxsd"
)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func status(req *http.Request, code int) (*http.Response, error) {
	return &http.Response{StatusCode: code, Header: http.Header{}, Body: http.NoBody, Request: req}, nil
}

func clientOf(t *testing.T, config fxclient.Config, base http.RoundTripper, instances ...fxsd.Instance) *http.Client {
	d := fxsd.New(fxsd.Static{"stock": instances})
	t.Cleanup(func() { _ = d.Stop(t.Context()) })
	config.ServiceName = "stock"
	transport, err := fxclient.New(config, d, base)
	require.NoError(t, err)
	client := &http.Client{Transport: transport}
	t.Cleanup(client.CloseIdleConnections)
	return client
}

func hosts(names string) (all []fxsd.Instance) {
	for _, name := range names {
		all = append(all, fxsd.Instance{Host: string(name)})
	}
	return all
}

func breakerOf(client *http.Client) string {
	return client.Transport.(*fxclient.Transport).Instances()[0].Breaker
}

func TestAThousandRequestsASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			mu            sync.Mutex
			rng           = rand.New(rand.NewPCG(1, 1))
			dead          atomic.Bool
			toDead, fails atomic.Int64
		)
		config := fxclient.Config{Retries: 2, Timeout: 2 * time.Second, FailureCodes: []int{502, 503}, CircuitBreaker: &fxclient.Breaker{}}
		client := clientOf(t, config, roundTripper(func(req *http.Request) (*http.Response, error) {
			if dead.Load() && req.URL.Hostname() == "a" {
				toDead.Add(1)
				return nil, io.ErrUnexpectedEOF
			}
			mu.Lock()
			takes, failing := time.Duration(rng.ExpFloat64()*float64(20*time.Millisecond)), rng.IntN(100) == 0
			mu.Unlock()
			time.Sleep(takes)
			if failing {
				return status(req, http.StatusServiceUnavailable)
			}
			return status(req, http.StatusOK)
		}), hosts("abc")...)
		run := func(span time.Duration) {
			var requests sync.WaitGroup
			for range span / time.Millisecond {
				requests.Go(func() {
					_, err := fxclient.Get[int](t.Context(), client, "/")
					assert.NotErrorIs(t, err, fxclient.ErrAllOpen)
					if err != nil {
						fails.Add(1)
					}
				})
				time.Sleep(time.Millisecond)
			}
			requests.Wait()
		}
		run(30 * time.Second)
		for _, instance := range client.Transport.(*fxclient.Transport).Instances() {
			assert.Equal(t, "closed", instance.Breaker, "at an error rate of 1%")
		}
		dead.Store(true)
		run(5 * time.Second)
		assert.LessOrEqual(t, toDead.Load(), int64(10))
		assert.Less(t, fails.Load(), int64(5), "only those whose every attempt failed")
	})
}

func TestWhatOpensABreaker(t *testing.T) {
	hang := func(_ int, req *http.Request) (*http.Response, error) {
		<-req.Context().Done()
		return nil, context.Cause(req.Context())
	}
	everyOther := func(n int, req *http.Request) (*http.Response, error) { return status(req, 200+303*(n%2)) }
	for name, c := range map[string]struct {
		answer          func(int, *http.Request) (*http.Response, error)
		timeout, caller time.Duration
		pause           time.Duration
		rate            float64
		opensAfter      int // 0 is never
	}{
		"failures that each outlast the window":   {answer: hang, timeout: time.Minute, opensAfter: 5},
		"failures that are far apart":             {answer: hang, timeout: time.Second, pause: time.Hour, opensAfter: 6},
		"a caller's deadline below the timeout":   {answer: hang, timeout: time.Minute, caller: time.Second},
		"a caller's deadline, and no other limit": {answer: hang, caller: time.Second, opensAfter: 5},
		"every other request":                     {answer: everyOther},
		"every other request, with a rate":        {answer: everyOther, rate: 0.5, opensAfter: 20},
		"a rate that is not reached":              {answer: everyOther, rate: 0.6},
		"too few requests in a window for a rate": {answer: everyOther, rate: 0.5, pause: time.Second},
		"bodies that break off": {opensAfter: 5, answer: func(_ int, req *http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: 200, Body: io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF)), Request: req}, nil
		}},
	} {
		synctest.Test(t, func(t *testing.T) {
			asked := 0
			config := fxclient.Config{Timeout: c.timeout, FailureCodes: []int{503}, CircuitBreaker: &fxclient.Breaker{FailureRate: c.rate}}
			client := clientOf(t, config, roundTripper(func(req *http.Request) (*http.Response, error) { return c.answer(asked, req) }), hosts("a")...)
			client.Timeout = c.caller
			for ; asked < 50; asked++ {
				if res, err := client.Get("/"); err == nil {
					_, _ = io.Copy(io.Discard, res.Body)
					_ = res.Body.Close()
				}
				if breakerOf(client) != "closed" {
					break
				}
				time.Sleep(c.pause)
			}
			assert.Equal(t, c.opensAfter, (asked+1)%51, name)
		})
	}
}

func TestRequestsThatFailTogetherOnABusyInstanceOpenNoBreaker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reset := make(chan struct{})
		client := clientOf(t, fxclient.Config{CircuitBreaker: &fxclient.Breaker{}}, roundTripper(func(req *http.Request) (*http.Response, error) {
			if req.URL.Path == "/slow" {
				<-reset
				return nil, io.ErrUnexpectedEOF
			}
			return status(req, http.StatusOK)
		}), hosts("a")...)
		for range 100 {
			go func() { _, _ = fxclient.Get[int](t.Context(), client, "/slow") }()
		}
		synctest.Wait()
		_, err := fxclient.Get[int](t.Context(), client, "/")
		require.NoError(t, err)
		close(reset)
		synctest.Wait()
		assert.Equal(t, "closed", breakerOf(client))
	})
}

func TestWeightsAndBackups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{moods: map[string]string{}}
		n.Client = clientOf(t, fxclient.Config{}, roundTripper(n.RoundTrip), fxsd.Instance{Host: "a", Weight: 30}, fxsd.Instance{Host: "b", Weight: 10}, fxsd.Instance{Host: "z", Priority: 1})
		asked := n.get(t, 40)
		assert.Equal(t, [2]int{30, 10}, [2]int{strings.Count(asked, "a"), strings.Count(asked, "b")})
		assert.NotContains(t, asked, "aaaa")

		n.moods["a"], n.moods["b"] = "down", "down"
		assert.Regexp(t, "^(ab|ba)zzzz$", n.get(t, 6), "with neither retries nor a breaker")
		clear(n.moods)
		time.Sleep(5 * time.Second)
		assert.NotContains(t, n.get(t, 8), "z")
	})
}

func TestRetryAfter(t *testing.T) {
	for _, c := range []struct {
		instances, header string
		deadline          time.Duration
		want              string
	}{
		{"a", "2", time.Hour, "a0s a2s a4s "},
		{"a", "Sat, 01 Jan 2000 00:00:03 GMT", time.Hour, "a0s a3s a3s "},
		{"a", "2", time.Second, "a0s "},
		{"a", "3600", time.Hour, "a0s "},
		{"a", "soon", time.Hour, "a0s a0s a0s "},
		{"ab", "3600", time.Hour, "a0s b0s "},
	} {
		synctest.Test(t, func(t *testing.T) {
			began, asked := time.Now(), ""
			client := clientOf(t, fxclient.Config{Retries: 2, FailureCodes: []int{429}}, roundTripper(func(req *http.Request) (*http.Response, error) {
				asked += req.URL.Hostname() + time.Since(began).Truncate(time.Second).String() + " "
				res, err := status(req, http.StatusTooManyRequests)
				res.Header.Set("Retry-After", c.header)
				return res, err
			}), hosts(c.instances)...)
			ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
			defer cancel()
			_, err := fxclient.Get[int](ctx, client, "/")
			assert.ErrorContains(t, err, "status 429")
			assert.Equal(t, c.want, asked, c)
		})
	}
}
