package socket_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxserver/socket"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// byHeader signs in whoever says who they are. The name is also their one authority.
func byHeader() fxserver.Filter {
	return must(auth.APIKey(auth.ProviderFunc(func(_ context.Context, c auth.Credentials) (auth.User, error) {
		return auth.User{Name: c.APIKey.Reveal(), Authorities: []string{c.APIKey.Reveal()}}, nil
	}), auth.APIKeyConfig{Header: "As", SchemeConfig: auth.SchemeConfig{Optional: true}}))
}

func routed(h gin.HandlerFunc, more ...fxserver.Filter) fxserver.Route {
	return fxserver.Route{Path: "/*", Handler: h, Filters: append(more, byHeader())}
}

type client struct {
	*websocket.Conn
	t *testing.T
}

func dial(t *testing.T, url string, headers ...string) (_ client, status int) {
	options := &websocket.DialOptions{HTTPHeader: http.Header{}, HTTPClient: &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		options.HTTPHeader.Set(name, value)
	}
	ws, res, err := websocket.Dial(t.Context(), url, options) //nolint:bodyclose // Dial does
	require.NotNil(t, res, err)
	if err == nil {
		t.Cleanup(func() { _ = ws.CloseNow() })
	}
	return client{ws, t}, res.StatusCode
}

func connect(t *testing.T, url string, headers ...string) client {
	c, status := dial(t, url, headers...)
	require.Equal(t, http.StatusSwitchingProtocols, status)
	return c
}

func (c client) say(text string) client {
	require.NoError(c.t, c.Write(c.t.Context(), websocket.MessageText, []byte(text)))
	return c
}

// hear returns the next message, or the code and the reason of the close.
func (c client) hear() string {
	ctx, cancel := context.WithTimeout(c.t.Context(), 30*time.Second)
	defer cancel()
	_, data, err := c.Read(ctx)
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return strings.TrimSpace(fmt.Sprintf("%d %s", closed.Code, closed.Reason))
	} else if err != nil {
		return err.Error()
	}
	return string(data)
}

type visitor struct {
	context.Context
	name string
}

func openVisitor(c *gin.Context) (visitor, error) {
	user, _ := auth.Current(c)
	if user.Name == "banned" {
		return visitor{}, fxserver.Errorf(http.StatusForbidden, "no")
	}
	return visitor{c.Request.Context(), user.Name}, nil
}

func echo() socket.Handler {
	return socket.PerMessage(openVisitor, func(v visitor, m socket.Message) error {
		switch text := string(m.Data); {
		case v.Err() != nil:
			return v.Err()
		case m.Binary:
			return m.Conn.SendBinary(m.Data)
		case text == "panic":
			panic("hidden")
		case text == "bye":
			return errors.Join(m.Reply("last"), &socket.Closed{Code: 4000, Reason: "as you wish"})
		default:
			return m.Reply(v.name + ":" + text)
		}
	})
}

func TestAWebSocket(t *testing.T) {
	config := socket.Config{MaxMessageSize: 10, Origins: []string{"https://*.shop.example"}}
	s := sitetest.Start(t, "apiServer.http.compressionSupported = true", sitetest.Parts(routed(must(socket.WebSocket(echo(), config)))))
	c := connect(t, s.URL(), "As: ada")
	assert.Equal(t, "ada:hi", c.say("hi").hear())
	require.NoError(t, c.Write(t.Context(), websocket.MessageBinary, []byte{0xff}))
	assert.Equal(t, "\xff", c.hear())
	assert.Equal(t, "last, 4000 as you wish", c.say("bye").hear()+", "+c.hear())
	assert.Equal(t, "1011 internal error", connect(t, s.URL()).say("panic").hear())
	assert.Len(t, s.Logged("panic: hidden"), 1)
	assert.Regexp(t, "^1009", connect(t, s.URL()).say("12345678901").hear())

	for header, want := range map[string]int{
		"As: banned": 403, "Origin: https://other.example": 403, "Origin: null": 403, "Origin: https://shop.example.evil.example": 403, "Origin: https://a.shop.example": 101, "Origin: " + s.URL(): 101,
	} {
		_, status := dial(t, s.URL(), header)
		assert.Equal(t, want, status, header)
	}
	assert.Equal(t, "426", s.Ask("GET /").Brief())
}

func TestStoppingSendsWhatIsQueuedAndSaysWhy(t *testing.T) {
	finished := false
	h := socket.PerConnection(socket.Plain, func(ctx context.Context, conn *socket.Conn) error {
		err := errors.Join(conn.Send("1"), conn.Send("2"))
		<-ctx.Done()
		finished = true
		return err
	})
	s := sitetest.Start(t, "", sitetest.Parts(routed(must(socket.WebSocket(h, socket.Config{MaxConnections: 1})))))
	c := connect(t, s.URL())
	assert.Equal(t, "1", c.hear())
	_, status := dial(t, s.URL())
	assert.Equal(t, http.StatusServiceUnavailable, status)

	stopped := make(chan error)
	go func() { stopped <- s.TryStop() }()
	assert.Equal(t, "2, 1001 the server is stopping", c.hear()+", "+c.hear())
	require.NoError(t, <-stopped)
	assert.True(t, finished)
}

func TestAClientThatDoesNotReadIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		config socket.Config
		serve  func(*socket.Conn) error
	}{
		"no pong": {socket.Config{KeepAlive: time.Millisecond, SendTimeout: 20 * time.Millisecond}, func(conn *socket.Conn) error { _, err := conn.Receive(); return err }},
		"full queue": {socket.Config{SendQueue: 2, SendTimeout: 20 * time.Millisecond}, func(conn *socket.Conn) (err error) {
			for i, big := 0, strings.Repeat("x", 1<<20); i < 1000 && err == nil; i++ {
				err = conn.Send(big)
			}
			return err
		}},
	} {
		ended := make(chan error)
		h := socket.PerConnection(socket.Plain, func(_ context.Context, conn *socket.Conn) error { ended <- c.serve(conn); return nil })
		connect(t, sitetest.Start(t, "", sitetest.Parts(routed(must(socket.WebSocket(h, c.config))))).URL())
		assert.ErrorAs(t, <-ended, new(*socket.Closed), name)
	}
}

func TestEventsOutlastATimeoutFilterAndKeepTextInItsField(t *testing.T) {
	ended := make(chan error, 2)
	lastID := func(c *gin.Context) (string, error) { return c.GetHeader("Last-Event-ID"), nil }
	h := socket.PerConnection(lastID, func(id string, conn *socket.Conn) error {
		err := conn.SendEvent(socket.Event{Name: "a\nid: 9", ID: id + "1", Data: "x\r\n\nevent: y"})
		_, closed := conn.Receive()
		ended <- closed
		return err
	})
	s := sitetest.Start(t, "", sitetest.Parts(routed(must(socket.Events(h, socket.Config{KeepAlive: 100 * time.Millisecond})), must(filters.Timeout(filters.TimeoutConfig{After: 50 * time.Millisecond})))))
	open := func() *http.Response {
		req := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
		req.Header.Set("Last-Event-ID", "4")
		return must(s.Client().Do(req))
	}
	res := open()
	assert.Equal(t, "text/event-stream", res.Header.Get("Content-Type"))
	const want = ":\n\nevent: a id: 9\nid: 41\ndata: x\ndata: \ndata: event: y\n\n:\n\n:\n\n"
	assert.Equal(t, want, string(must(bufio.NewReader(res.Body).Peek(len(want)))))
	require.NoError(t, res.Body.Close())
	assert.ErrorContains(t, <-ended, "the client is gone")

	res = open()
	defer func() { _ = res.Body.Close() }()
	s.Stop()
	assert.ErrorContains(t, <-ended, "the server is stopping")
	must(io.ReadAll(res.Body))
}

func TestAnOriginThatOnlyTheStarAllowsIsAStranger(t *testing.T) {
	cookies := socket.PerConnection(func(c *gin.Context) (string, error) { return c.GetHeader("Cookie"), nil },
		func(cookie string, conn *socket.Conn) error { return conn.Send("cookie " + cookie) })
	s := sitetest.New(t, `"registry:filters".s.main = fxkit.Session, apiServer.filters = [s]`, sitetest.Parts(
		fxserver.Route{Path: "/in", Handler: fxserver.Handle(func(c *gin.Context) error { return auth.SignIn(c, auth.User{Name: "ada"}) })},
		fxserver.Route{Path: "/", Handler: must(socket.Events(cookies, socket.Config{Origins: []string{"*", "https://Shop.example:443"}}))},
	))
	const stranger, named = "Origin: https://other.example", "Origin: https://shop.example"
	allowed := func(a sitetest.Answer) string {
		return a.Header().Get("Access-Control-Allow-Origin") + " " + a.Header().Get("Access-Control-Allow-Credentials")
	}
	answer := s.Ask("GET /", stranger, "Cookie: own=1")
	assert.Equal(t, "* ", allowed(answer))
	assert.Contains(t, answer.Brief(), "data: cookie \n")
	signedIn := s.Ask("GET /in").Cookie()
	assert.Equal(t, "403", s.Ask("GET /", stranger, signedIn).Brief())
	answer = s.Ask("GET /", named, signedIn)
	assert.Equal(t, "https://shop.example true", allowed(answer))
	assert.Contains(t, answer.Brief(), "data: cookie fxkit_session")
}

func TestSubprotocols(t *testing.T) {
	tell := socket.PerConnection(socket.Plain, func(_ context.Context, conn *socket.Conn) error { return conn.Send("<" + conn.Subprotocol() + ">") })
	s := sitetest.Start(t, "", sitetest.Parts(routed(must(socket.WebSocket(tell, socket.Config{Subprotocols: []string{"v2", "v1"}})))))
	for want, offered := range map[string][]string{"v2": {"v1", "v2"}, "v1": {"v0", "v1"}, "": {"v0"}} {
		ws, _, err := websocket.Dial(t.Context(), s.URL(), &websocket.DialOptions{Subprotocols: offered}) //nolint:bodyclose // Dial does
		require.NoError(t, err)
		assert.Equal(t, want, ws.Subprotocol())
		assert.Equal(t, "<"+want+">", client{ws, t}.hear())
		_ = ws.CloseNow()
	}
	_, err := socket.WebSocket(tell, socket.Config{Subprotocols: []string{"v1, v2"}})
	assert.ErrorContains(t, err, "not the name of one subprotocol")
}
