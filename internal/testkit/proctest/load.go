package proctest

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Load is a steady stream of requests to a URL on loopback, each of which must get a 200.
type Load struct {
	t    testing.TB
	done atomic.Int64
	// Stop ends it, as the test's end does.
	Stop func()
}

// StartLoad asks from four connections, with a pause after each answer, for at most an hour.
func StartLoad(t testing.TB, url string, pause time.Duration) *Load {
	t.Helper()
	require.Regexp(t, `^http://127\.0\.0\.1:`, url)
	var (
		clients sync.WaitGroup
		stopped atomic.Bool
	)
	client := &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 4}}
	l := &Load{t: t, Stop: func() {
		stopped.Store(true)
		clients.Wait()
		client.CloseIdleConnections()
	}}
	for range 4 {
		clients.Go(func() {
			for began := time.Now(); !stopped.Load() && time.Since(began) < time.Hour; time.Sleep(pause) {
				if status, text := Get(client, url); status != http.StatusOK {
					t.Errorf("request %d: %d %s", l.done.Load(), status, text)
					return
				}
				l.done.Add(1)
			}
		})
	}
	t.Cleanup(l.Stop)
	return l
}

// Done returns how many have been answered.
func (l *Load) Done() int64 { return l.done.Load() }

// Await returns once that many more have been answered.
func (l *Load) Await(more int64) {
	l.t.Helper()
	target := l.Done() + more
	require.Eventually(l.t, func() bool { return l.Done() >= target || l.t.Failed() }, time.Minute, 5*time.Millisecond)
}

// FreePorts returns n different ports that were free a moment ago.
func FreePorts(t testing.TB, n int) (ports []string) {
	t.Helper()
	for range n {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer func() { _ = l.Close() }()
		ports = append(ports, strconv.Itoa(l.Addr().(*net.TCPAddr).Port))
	}
	return ports
}

// Get returns a status and a body, or 0 and an error's text.
func Get(client *http.Client, url string) (int, string) {
	res, err := client.Get(url)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = res.Body.Close() }()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		return 0, fmt.Sprint(err)
	}
	return res.StatusCode, string(body)
}
