package fxclient_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
)

// network stands for servers, each of which behaves as its mood says, and notes who was asked.
type network struct {
	moods map[string]string
	asked string
	*http.Client
}

func (n *network) RoundTrip(req *http.Request) (*http.Response, error) {
	host, body := req.URL.Hostname(), []byte(nil)
	n.asked += host
	if req.Body != nil {
		body, _ = io.ReadAll(req.Body)
	}
	res := &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(host + string(body))), Request: req}
	switch n.moods[host] {
	case "down":
		return nil, &net.OpError{Op: "dial", Err: errors.New("refused")}
	case "resets":
		return nil, io.ErrUnexpectedEOF
	case "hangs":
		<-req.Context().Done()
		return nil, context.Cause(req.Context())
	case "breaks":
		res.Body = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF))
	case "json":
		res.Body = io.NopCloser(strings.NewReader("7"))
	case "busy":
		res.StatusCode = http.StatusServiceUnavailable
	}
	return res, nil
}

// onNetwork runs a test in fake time, with the instances a, b and c.
func onNetwork(t *testing.T, config fxclient.Config, moods map[string]string, test func(*testing.T, *network)) {
	synctest.Test(t, func(t *testing.T) {
		d := fxsd.New(fxsd.Static{"stock": {{Host: "a"}, {Host: "b", Tags: []string{"x"}}, {Host: "c", Tags: []string{"x", "y"}}}})
		defer func() { _ = d.Stop(t.Context()) }()
		n := &network{moods: moods}
		config.ServiceName = "stock"
		transport, err := fxclient.New(config, d, n)
		require.NoError(t, err)
		n.Client = &http.Client{Transport: transport}
		test(t, n)
	})
}

func (n *network) ask(ctx context.Context, method string, body io.Reader, header ...string) string {
	req, _ := http.NewRequestWithContext(ctx, method, "/", body)
	if len(header) > 0 {
		req.Header.Set(header[0], "1")
	}
	res, err := n.Do(req)
	if err != nil {
		return errors.Unwrap(err).Error()
	}
	defer func() { _ = res.Body.Close() }()
	text, _ := io.ReadAll(res.Body)
	return fmt.Sprint(res.StatusCode, " ", string(text))
}

func (n *network) get(t *testing.T, times int) (asked string) {
	for n.asked = ""; times > 0; times-- {
		n.ask(t.Context(), http.MethodGet, nil)
	}
	return n.asked
}

func TestBalancing(t *testing.T) {
	onNetwork(t, fxclient.Config{}, nil, func(t *testing.T, n *network) { assert.Equal(t, "abcabc", n.get(t, 6)) })
	onNetwork(t, fxclient.Config{ServiceTags: []string{"x"}}, nil, func(t *testing.T, n *network) { assert.Equal(t, "bcbc", n.get(t, 4)) })
	onNetwork(t, fxclient.Config{ServiceTags: []string{"z"}}, nil, func(t *testing.T, n *network) {
		assert.Equal(t, "stock: it has no healthy instances with the tags [z]", n.ask(t.Context(), "GET", nil))
	})
	onNetwork(t, fxclient.Config{Balancer: "least-loaded"}, nil, func(t *testing.T, n *network) {
		open, err := n.Get("/")
		require.NoError(t, err)
		assert.NotContains(t, n.get(t, 6), "a", "its body is still being read")
		require.NoError(t, open.Body.Close())
		assert.Contains(t, n.get(t, 3), "a")
	})
}

func TestWhatIsRetried(t *testing.T) {
	text, stream := func() io.Reader { return strings.NewReader("!") }, func() io.Reader { return io.MultiReader(strings.NewReader("!")) }
	for _, c := range []struct {
		mood, method string
		body         func() io.Reader
		overrides    []fxclient.Option
		header       []string
		want         string
	}{
		{mood: "down", method: "POST", body: text, want: "200 b!"},
		{mood: "resets", method: "PUT", body: text, want: "200 b!"},
		{mood: "busy", method: "PUT", body: text, want: "200 b!"},
		{mood: "hangs", method: "PUT", body: text, want: "200 b!"},
		{mood: "resets", method: "POST", body: text, want: "stock: tried a:0: unexpected EOF"},
		{mood: "hangs", method: "PATCH", body: text, want: "stock: tried a:0: no response within 1s"},
		{mood: "busy", method: "POST", body: text, want: "503 a!"},
		{mood: "resets", method: "POST", body: text, header: []string{"Idempotency-Key"}, want: "200 b!"},
		{mood: "resets", method: "POST", body: text, overrides: []fxclient.Option{fxclient.Idempotent()}, want: "200 b!"},
		{mood: "down", method: "PUT", body: stream, want: "stock: tried a:0: dial: refused"},
		{mood: "down", method: "PUT", body: text, overrides: []fxclient.Option{fxclient.Retries(0)}, want: "stock: tried a:0: dial: refused"},
		{mood: "busy", method: "PUT", body: text, overrides: []fxclient.Option{fxclient.RetryFailedResponse(false)}, want: "503 a!"},
		{mood: "busy", method: "PUT", body: text, overrides: []fxclient.Option{fxclient.FailureCodes(500)}, want: "503 a!"},
		{mood: "hangs", method: "POST", body: text, overrides: []fxclient.Option{fxclient.Timeout(time.Hour)}, want: "stock: tried a:0: no response within 1h0m0s"},
	} {
		onNetwork(t, fxclient.Config{Retries: 2, Timeout: time.Second, FailureCodes: []int{503}}, map[string]string{"a": c.mood}, func(t *testing.T, n *network) {
			assert.Equal(t, c.want, n.ask(fxclient.With(t.Context(), c.overrides...), c.method, c.body(), c.header...), "%s %s", c.mood, c.method)
		})
	}
}

func TestAnErrorNamesEveryNodeAndRetriesHaveABudget(t *testing.T) {
	onNetwork(t, fxclient.Config{Retries: 2}, map[string]string{"a": "resets", "b": "resets", "c": "resets"}, func(t *testing.T, n *network) {
		began := time.Now()
		assert.Equal(t, "stock: tried a:0: unexpected EOF; b:0: unexpected EOF; c:0: unexpected EOF", n.ask(t.Context(), "GET", nil))
		assert.WithinRange(t, time.Now(), began.Add(1), began.Add(75*time.Millisecond))
		assert.InDelta(t, 1000+100+200, len(n.get(t, 1000)), 5)

		n.moods = map[string]string{"a": "down", "b": "down"}
		for range 300 {
			require.Equal(t, "200 c", n.ask(t.Context(), "GET", nil), "what never left is not charged")
		}
	})
}

func TestABreakerOpensAndClosesAgain(t *testing.T) {
	config := fxclient.Config{FailureCodes: []int{503}, CircuitBreaker: &fxclient.Breaker{MaxFailures: 2}}
	onNetwork(t, config, map[string]string{"a": "busy"}, func(t *testing.T, n *network) {
		assert.Equal(t, "abc", n.get(t, 3))
		time.Sleep(11 * time.Second)
		assert.Equal(t, "abcabcbcbc", n.get(t, 10), "the first failure has left the window")
		assert.Equal(t, fxclient.InstanceStatus{URL: "http://a:0", Breaker: "open"}, n.Transport.(*fxclient.Transport).Instances()[0])
		time.Sleep(31 * time.Second)
		assert.Equal(t, 1, strings.Count(n.get(t, 9), "a"), "one trial")
		n.moods = nil
		time.Sleep(31 * time.Second)
		assert.Equal(t, 3, strings.Count(n.get(t, 9), "a"))

		n.moods = map[string]string{"a": "hangs", "b": "hangs", "c": "hangs"}
		for range 9 {
			ctx, cancel := context.WithCancel(t.Context())
			time.AfterFunc(time.Millisecond, cancel)
			assert.Contains(t, n.ask(ctx, "GET", nil), "canceled", "a caller who leaves is no failure")
		}
		n.moods = map[string]string{"a": "down", "b": "down", "c": "down"}
		n.get(t, 6)
		assert.Equal(t, "stock: the breaker of every instance is open", n.ask(t.Context(), "GET", nil))
	})
}

type clients struct {
	fx.In
	Stock *http.Client `name:"stock"`
}

func compose(*fxconf.Config) fx.Option { return fx.Options(fxsd.Module(), fxclient.Module("stock")) }

func TestAConfiguredClientOverTLS(t *testing.T) {
	cert := certtest.New(t, "stock")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if len(body) == 0 {
			http.Error(w, "hunter2", http.StatusConflict)
			return
		}
		_, _ = fmt.Fprintf(w, `[%q, %s]`, r.RequestURI, body)
	}))
	server.TLS = cert.Server()
	server.StartTLS()
	defer server.Close()
	location := fmt.Sprintf(`{host = 127.0.0.1, port = %d, ssl = true, root = /v1/}`, server.Listener.Addr().(*net.TCPAddr).Port)
	trust := fmt.Sprintf("pemTrustOptions.certValues = [%q]", cert.CertPEM)
	start := func(config string) *http.Client {
		var in clients
		fxtest.Start(t, compose, fxtest.Text(config), fxtest.Populate(&in), fxtest.CheckLeaks())
		return in.Stock
	}
	for _, config := range []string{
		"stock { serviceLocation " + location + ", http {" + trust + ", pipelining = true} }",
		"sd-records = [{name = stock, metadata.zone = a, location " + location + "}], stock { httpClientOptions {" + trust + "}, circuitBreakerOptions {maxFailures = 3, fallbackOnFailure = false} }",
		"stock { serviceLocation " + location + ", serviceLocation.host = localhost, http {" + trust + ", verifyHost = false} }",
	} {
		client := start(config)
		got, err := fxclient.Do[[]string](t.Context(), client, http.MethodPut, "http://ignored/a%2Fb?q=1", "tea")
		require.NoError(t, err)
		assert.Equal(t, []string{"/v1/a%2Fb?q=1", "tea"}, got)

		_, err = fxclient.Get[int](t.Context(), client, "/x")
		refusal, ok := errors.AsType[*fxclient.StatusError](err)
		require.True(t, ok)
		assert.Equal(t, "hunter2\n", string(refusal.Body))
		assert.Regexp(t, `^stock: GET \S+/v1/x: status 409$`, err)
	}
	for _, options := range []string{"", "verifyHost = false"} {
		_, err := fxclient.Get[int](t.Context(), start("stock { serviceLocation "+location+", http {"+options+"} }"), "/")
		assert.ErrorContains(t, err, "unknown authority")
	}
	for config, want := range map[string]string{"balancer = random": "round-robin or least-loaded", "retrys = 1": `did you mean "retries"?`, "http.trustStoreOptions.path = x": "keytool"} {
		_, err := fxtest.TryNew(t, compose, fxtest.Text("stock {"+config+"}"))
		assert.ErrorContains(t, err, want)
	}
}

func TestACallersMistakesOpenNoBreaker(t *testing.T) {
	config := fxclient.Config{Retries: 2, CircuitBreaker: &fxclient.Breaker{MaxFailures: 1}}
	onNetwork(t, config, map[string]string{"a": "resets", "b": "resets", "c": "resets"}, func(t *testing.T, n *network) {
		expired, cancel := context.WithTimeout(t.Context(), 0)
		defer cancel()
		assert.Contains(t, n.ask(expired, "GET", nil), "deadline exceeded")
		assert.Contains(t, n.ask(t.Context(), "GET", nil, "bad name"), "cannot be sent")
		assert.Contains(t, n.ask(t.Context(), "PUT", iotest.ErrReader(io.ErrClosedPipe)), "cannot be sent")
		assert.Equal(t, "ab", n.asked)
		clear(n.moods)
		assert.Equal(t, "cab", n.get(t, 3))
	})
}

func TestAResponseThatBreaksOff(t *testing.T) {
	config, moods := fxclient.Config{Retries: 1, CircuitBreaker: &fxclient.Breaker{MaxFailures: 1}}, map[string]string{"a": "breaks", "b": "json"}
	onNetwork(t, config, moods, func(t *testing.T, n *network) { assert.NotContains(t, n.get(t, 6)[1:], "a") })
	onNetwork(t, config, moods, func(t *testing.T, n *network) {
		_, err := fxclient.Get[int](fxclient.With(t.Context(), fxclient.Retries(0)), n.Client, "/x?sig=private")
		assert.EqualError(t, err, `Get "/x": stock: tried a:0: read the response: unexpected EOF`)
	})
	onNetwork(t, config, moods, func(t *testing.T, n *network) {
		got, err := fxclient.Get[int](t.Context(), n.Client, "/")
		require.NoError(t, err)
		assert.Equal(t, 7, got)
	})
}
