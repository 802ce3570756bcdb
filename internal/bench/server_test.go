package bench_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

func hello(c *gin.Context) { c.String(http.StatusOK, "Hello world!") }

// routers have the same routes, half of them with a parameter. paths holds a request for each.
type routers struct {
	ours                   *fxserver.Server
	bare, control, guarded *gin.Engine // the last has gin.Recovery
	paths                  []string
}

func newRouters(b *testing.B, n int) routers {
	gin.SetMode(gin.ReleaseMode)
	r := routers{bare: gin.New(), control: gin.New(), guarded: gin.New()}
	r.guarded.Use(gin.Recovery())
	var routes []fxserver.Route
	for i := range n {
		base := fmt.Sprintf("/api/things%d/", i)
		pattern := base + []string{"list", ":id"}[i%2]
		r.paths = append(r.paths, base+"list")
		routes = append(routes, fxserver.Route{Methods: []string{http.MethodGet}, Path: pattern, Handler: hello})
		for _, engine := range []*gin.Engine{r.bare, r.control, r.guarded} {
			engine.GET(pattern, hello)
		}
	}
	app := fxtest.Start(b, func(*fxconf.Config) fx.Option {
		return fx.Options(fxserver.Module("apiServer"), fxserver.Provide("apiServer", func() []fxserver.Route { return routes }))
	})
	r.ours = app.Server("")
	return r
}

type discard struct {
	header http.Header
	status int
}

func (d *discard) Header() http.Header       { return d.header }
func (*discard) Write(p []byte) (int, error) { return len(p), nil }
func (d *discard) WriteHeader(status int)    { d.status = status }

func BenchmarkRoute(b *testing.B) {
	const requests = 1000
	for _, n := range []int{10, 1000} {
		r := newRouters(b, n)
		for i, kind := range []string{"static", "parameter"} {
			b.Run(fmt.Sprintf("%d/%s", n, kind), func(b *testing.B) {
				ask := func(router http.Handler) func() {
					w, request := &discard{header: http.Header{}}, httptest.NewRequest(http.MethodGet, r.paths[n-2+i], nil)
					router.ServeHTTP(w, request)
					require.Equal(b, http.StatusOK, w.status)
					return func() { router.ServeHTTP(w, request) }
				}
				compare(b, requests,
					contender{"fxkit", repeat(requests, ask(r.ours))},
					contender{"gin", repeat(requests, ask(r.bare))},
					contender{"gin+recovery", repeat(requests, ask(r.guarded))},
				)
				b.ReportMetric(testing.AllocsPerRun(requests, ask(r.ours)), "fxkit-allocs")
				b.ReportMetric(testing.AllocsPerRun(requests, ask(r.bare)), "gin-allocs")
			})
		}
	}
}

const connections, requestsEach = 16, 50

// hammer's client is as thin as can be, since its cost would hide the server's.
func hammer(b *testing.B, address string, paths []string) func() {
	requests := make([][]byte, len(paths))
	for i, path := range paths {
		requests[i] = []byte("GET " + path + " HTTP/1.1\r\nHost: bench\r\n\r\n")
	}
	var clients []func()
	for next := range connections {
		conn, err := net.Dial("tcp", address)
		require.NoError(b, err)
		b.Cleanup(func() { _ = conn.Close() })
		replies := bufio.NewReader(conn)
		clients = append(clients, repeat(requestsEach, func() {
			next = (next + 37) % len(requests)
			_, _ = conn.Write(requests[next]) // the read fails too
			if reply, err := replies.ReadSlice('!'); err != nil || string(reply[:12]) != "HTTP/1.1 200" {
				assert.Fail(b, "bad reply", "%q %v", reply, err)
				replies.Reset(io.MultiReader())
			}
		}))
	}
	return func() {
		var all sync.WaitGroup
		for _, client := range clients {
			all.Go(client)
		}
		all.Wait()
	}
}

// gin's time over fxkit's is fxkit's share of gin's throughput. The control is bare gin again, which shows the noise.
func BenchmarkLoopback(b *testing.B) {
	for _, n := range []int{10, 1000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			r := newRouters(b, n)
			alike := &http.Server{Handler: r.guarded, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
			compare(b, connections*requestsEach,
				contender{"gin", hammer(b, serve(b, &http.Server{Handler: r.bare}), r.paths)},
				contender{"control", hammer(b, serve(b, &http.Server{Handler: r.control}), r.paths)},
				contender{"fxkit", hammer(b, r.ours.Addr().String(), r.paths)},
				contender{"gin+timeouts+recovery", hammer(b, serve(b, alike), r.paths)},
			)
		})
	}
}

func serve(b *testing.B, server *http.Server) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(b, err)
	go func() { _ = server.Serve(listener) }()
	b.Cleanup(func() { _ = server.Close() })
	return listener.Addr().String()
}
