package fxtest

import (
	"cmp"
	"crypto/tls"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Server returns the server of that name. The empty name means the only one, or else "apiServer".
func (a *App) Server(name string) *fxserver.Server {
	a.t.Helper()
	var names []string
	for _, s := range a.app.Servers {
		names = append(names, s.Name())
		if s.Name() == cmp.Or(name, "apiServer") || name == "" && len(a.app.Servers) == 1 {
			return s
		}
	}
	a.t.Fatalf("fxtest: the application has no fxserver.Module(%q)%s", cmp.Or(name, "apiServer"), spelling.Hint(name, names))
	return nil
}

// URL returns the base URL of the application's server, such as http://127.0.0.1:41234.
func (a *App) URL() string {
	a.t.Helper()
	base := a.Server("").URL()
	if base == "" {
		a.t.Fatal("fxtest: the server is not listening; start the application first")
	}
	return base
}

// Client returns a client that sends a URL without a host, such as "/hello", to the
// application's server. It does not follow redirects, and takes that server's certificate on trust.
func (a *App) Client() *http.Client {
	a.t.Helper()
	base, err := url.Parse(a.URL())
	if err != nil {
		a.t.Fatalf("fxtest: %v", err)
	}
	t := &transport{base: base}
	t.own.TLSClientConfig = &tls.Config{InsecureSkipVerify: true} //nolint:gosec // only for the test's own loopback listener
	a.clients.add(t)
	client := &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	if a.settings.jar != nil {
		client.Jar = jar{a.settings.jar, base}
	}
	return client
}

// Get requests a path from the application's server, with headers as for [App.Send]. An error ends the test.
func (a *App) Get(path string, headers ...string) (status int, body string) {
	a.t.Helper()
	res := a.Send(http.MethodGet, path, "", headers...)
	return res.StatusCode, res.Text
}

// Send is [App.Do] for a request that is made of these. Each header is written "Name: value".
func (a *App) Send(method, path, body string, headers ...string) Response {
	a.t.Helper()
	req, err := http.NewRequestWithContext(a.t.Context(), method, path, strings.NewReader(body))
	if err != nil {
		a.t.Fatalf("fxtest: %v", err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ":")
		req.Header.Add(name, strings.TrimSpace(value))
	}
	req.Host = cmp.Or(req.Header.Get("Host"), req.Host)
	return a.Do(req)
}

// Response is a response whose body has been read.
type Response struct {
	*http.Response
	Text string
}

// Do sends a request with [App.Client], and reads up to 64 MiB of the answer. An error ends the test.
func (a *App) Do(req *http.Request) Response {
	a.t.Helper()
	client := a.Client()
	defer client.CloseIdleConnections()
	res, err := client.Do(req)
	if err != nil {
		a.t.Fatalf("fxtest: %v", err)
	}
	defer func() { _ = res.Body.Close() }()
	const maxBody = 64 << 20
	body, err := io.ReadAll(http.MaxBytesReader(nil, res.Body, maxBody))
	if err != nil {
		a.t.Fatalf("fxtest: %s %s: %v", req.Method, req.URL, err)
	}
	return Response{res, string(body)}
}

type transport struct {
	base       *url.URL
	own, other http.Transport
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Host == "" {
		req = req.Clone(req.Context())
		req.URL.Scheme, req.URL.Host = t.base.Scheme, t.base.Host
	}
	if req.URL.Host == t.base.Host {
		return t.own.RoundTrip(req)
	}
	return t.other.RoundTrip(req)
}

func (t *transport) CloseIdleConnections() {
	t.own.CloseIdleConnections()
	t.other.CloseIdleConnections()
}

// jar is asked before the transport has given a bare path its host.
type jar struct {
	cookies http.CookieJar
	base    *url.URL
}

func (j jar) Cookies(u *url.URL) []*http.Cookie { return j.cookies.Cookies(j.base.ResolveReference(u)) }

func (j jar) SetCookies(u *url.URL, cookies []*http.Cookie) {
	j.cookies.SetCookies(j.base.ResolveReference(u), cookies)
}

// clients owns the connections of an application's clients.
type clients struct {
	mu  sync.Mutex
	all []*transport
}

func (c *clients) add(t *transport) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.all = append(c.all, t)
}

func (c *clients) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.all {
		t.CloseIdleConnections()
	}
	c.all = nil
}
