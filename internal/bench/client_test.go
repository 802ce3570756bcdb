package bench_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxsd"
)

// The plain client's time over ours is our share of its throughput.
func BenchmarkClient(b *testing.B) {
	address := netip.MustParseAddrPort(serve(b, &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "Hello world!") })}))
	pool := func() *http.Transport { return &http.Transport{MaxIdleConnsPerHost: connections} }
	slog.SetLogLoggerLevel(slog.LevelWarn) // a line would break the table
	discovery := fxsd.New(fxsd.Static{"hello": {{Host: address.Addr().String(), Port: address.Port()}}})
	b.Cleanup(func() { _ = discovery.Stop(b.Context()) })
	ours, err := fxclient.New(fxclient.Config{ServiceName: "hello", Retries: 2, FailureCodes: []int{503}, CircuitBreaker: &fxclient.Breaker{}}, discovery, pool())
	require.NoError(b, err)
	run := func(transport http.RoundTripper) func() {
		client, url := &http.Client{Transport: transport}, "http://"+address.String()+"/hello"
		return func() {
			var all sync.WaitGroup
			for range connections {
				all.Go(repeat(requestsEach, func() {
					res, err := client.Get(url)
					if err != nil {
						b.Error(err)
						return
					}
					_, _ = io.Copy(io.Discard, res.Body)
					_ = res.Body.Close()
				}))
			}
			all.Wait()
		}
	}
	compare(b, connections*requestsEach, contender{"plain", run(pool())}, contender{"fxkit", run(ours)})
}
