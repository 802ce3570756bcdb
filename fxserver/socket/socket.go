// Package socket keeps connections to clients open: WebSockets, server-sent events and
// SockJS, and a bridge from those to the bus.
//
// A [Handler] says what to do with a connection, and a transport makes a route's handler of it:
//
//	echo := socket.PerMessage(socket.Plain, func(_ context.Context, m socket.Message) error {
//		return m.Reply(string(m.Data))
//	})
//	handler, err := socket.WebSocket(echo, socket.Config{})
//	route := fxserver.Route{Path: "/echo", Handler: handler}
//
// The route's filters run before the connection opens. When the server stops, each
// connection's context ends, what is queued is sent, and the client is told. See docs/sockets.md.
package socket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
)

// Config bounds a route's connections. Its zero values are the defaults.
type Config struct {
	// Origins lists the other sites whose pages may connect, like https://shop.example or https://*.shop.example.
	// With * any site may, but only as a stranger: without its visitors' cookies.
	Origins []string `json:"origins"`
	// Subprotocols are those that a WebSocket speaks, the preferred first; see [Conn.Subprotocol].
	Subprotocols []string `json:"subprotocols"`
	// MaxMessageSize limits what a client sends. Default: 64 KiB.
	MaxMessageSize fxconf.ByteSize `json:"maxMessageSize"`
	// MaxConnections defaults to 10,000. Beyond it the answer is 503.
	MaxConnections int `json:"maxConnections"`
	// SendQueue is how many messages may wait for a client. Default: 1,024.
	SendQueue int `json:"sendQueue"`
	// SendTimeout is how long a client may take to read. Default: 10 s.
	SendTimeout time.Duration `json:"sendTimeout"`
	// KeepAlive is the time between pings or heartbeats. Default: 25 s.
	KeepAlive time.Duration `json:"keepAlive"`
	// DisconnectDelay is how long a SockJS connection outlasts its last request. Default: 5 s.
	DisconnectDelay time.Duration `json:"disconnectDelay"`
}

// Validate refuses what cannot work.
func (c Config) Validate() error {
	if c.MaxMessageSize < 0 || c.MaxConnections < 0 || c.SendQueue < 0 || c.SendTimeout < 0 || c.KeepAlive < 0 || c.DisconnectDelay < 0 {
		return errors.New("no limit may be negative")
	}
	for _, name := range c.Subprotocols {
		if !httpguts.ValidHeaderFieldName(name) { // both are tokens
			return fmt.Errorf("%q is not the name of one subprotocol, like graphql-ws", name)
		}
	}
	_, err := web.ParseOrigins(c.Origins)
	return err
}

// Handler serves connections. [PerConnection], [PerMessage] and [Bridge] make one.
type Handler struct {
	open func(*gin.Context) (serve func(*Conn) error, _ error)
}

// Plain is the open function for a handler that needs only the connection's context.
func Plain(c *gin.Context) (context.Context, error) { return c.Request.Context(), nil }

// PerConnection calls serve once for each connection, which lasts until it returns. Its error or panic is logged.
//
// open runs first, and may refuse the request with an error for fxserver.Fail. It can be a
// function for rest.Context: the request's context is the connection's by then. It must not keep c.
func PerConnection[C any](open func(c *gin.Context) (C, error), serve func(C, *Conn) error) Handler {
	if open == nil || serve == nil {
		return Handler{}
	}
	return Handler{func(c *gin.Context) (func(*Conn) error, error) {
		typed, err := open(c)
		return func(conn *Conn) error { return serve(typed, conn) }, err
	}}
}

// PerMessage is like [PerConnection], but calls handle for each message in turn. Its error ends the connection.
func PerMessage[C any](open func(c *gin.Context) (C, error), handle func(C, Message) error) Handler {
	if handle == nil {
		return Handler{}
	}
	return PerConnection(open, func(typed C, conn *Conn) error {
		for {
			m, err := conn.Receive()
			if err == nil {
				err = handle(typed, m)
			}
			if err != nil {
				return err
			}
		}
	})
}

// endpoint is what the transports share.
type endpoint struct {
	Config
	handler     Handler
	connections atomic.Int64
}

func newEndpoint(h Handler, c Config) (*endpoint, error) {
	if h.open == nil {
		return nil, errors.New("the socket's handler, or one of its functions, is nil")
	}
	origins, _ := web.ParseOrigins(c.Origins) // Validate reports it
	return &endpoint{handler: h, Config: Config{
		Origins: origins, Subprotocols: slices.Clone(c.Subprotocols),
		MaxMessageSize: cmp.Or(c.MaxMessageSize, 64<<10), MaxConnections: cmp.Or(c.MaxConnections, 10_000),
		SendQueue: cmp.Or(c.SendQueue, 1024), SendTimeout: cmp.Or(c.SendTimeout, 10*time.Second),
		KeepAlive: cmp.Or(c.KeepAlive, 25*time.Second), DisconnectDelay: cmp.Or(c.DisconnectDelay, 5*time.Second),
	}}, c.Validate()
}

// checkOrigin matters because a browser sends its cookies along, whichever page connects.
func (e *endpoint) checkOrigin(c *gin.Context) error {
	origin, header := c.GetHeader("Origin"), c.Writer.Header()
	web.SetHeader(header, "Vary", "Origin")
	switch u, err := url.Parse(origin); {
	case origin == "" || err == nil && strings.EqualFold(u.Host, c.Request.Host):
	case web.NamesOrigin(e.Origins, origin):
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Allow-Credentials", "true")
	case !slices.Contains(e.Origins, "*"):
		return fxserver.Errorf(http.StatusForbidden, "this origin may not connect")
	case header.Get("Access-Control-Allow-Credentials") != "true": // else a CORS filter has named it
		return admitWithoutCookies(c)
	}
	return nil
}

// admitWithoutCookies is for an origin that only * allows. No browser keeps such a page from reading a WebSocket that has its visitor's cookies.
func admitWithoutCookies(c *gin.Context) error {
	if web.IsAmbient(c.Request.Context()) {
		return fxserver.Errorf(http.StatusForbidden, "this origin may not connect with credentials")
	}
	c.Header("Access-Control-Allow-Origin", "*")
	c.Request = c.Request.Clone(c.Request.Context())
	c.Request.Header.Del("Cookie")
	return nil
}

func errTooMany() error {
	return &fxserver.Error{Status: http.StatusServiceUnavailable, Detail: "there are too many connections"}
}

// open admits a connection. Unless it fails, conn.release must follow; serve ends the connection.
func (e *endpoint) open(c *gin.Context) (conn *Conn, serve func(), err error) {
	held, release := fxserver.Hold(c)
	conn = &Conn{config: &e.Config, inbox: make(chan Message, inboxSize), outbox: make(chan outgoing, e.SendQueue)}
	conn.ctx, conn.end = context.WithCancelCause(held)
	conn.release = sync.OnceFunc(func() {
		e.connections.Add(-1)
		release()
	})
	request, admitted := c.Request, false
	defer func(release func()) {
		c.Request = request
		if !admitted {
			release()
		}
	}(conn.release)
	if e.connections.Add(1) > int64(e.MaxConnections) {
		return nil, nil, errTooMany()
	}
	c.Request = request.WithContext(conn.ctx)
	handle, err := e.handler.open(c)
	conn.ctx, admitted = c.Request.Context(), err == nil // open may have added a user
	log := fxserver.Of(c).Log()
	return conn, func() { conn.run(handle, log, request.URL.Path) }, err
}

func (c *Conn) run(handle func(*Conn) error, log *slog.Logger, path string) {
	var err error
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
		if closed, ok := errors.AsType[*Closed](err); ok {
			c.end(closed)
		} else if err != nil && (c.ctx.Err() == nil || !errtree.Only(err, context.Canceled)) {
			log.ErrorContext(c.ctx, "a socket's handler failed", "path", path, "error", err)
			c.Close(codeInternal, "internal error")
		}
		c.Close(codeNormal, "")
	}()
	err = handle(c)
}

// write sends to a client that keeps a response open.
func (e *endpoint) write(c *gin.Context, text string) error {
	control := http.NewResponseController(c.Writer)
	_ = control.SetWriteDeadline(time.Now().Add(e.SendTimeout)) // not every writer has one
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	_, err := c.Writer.WriteString(text)
	c.Writer.Flush()
	return err
}

// clientGone is closed when the client hangs up, but not when the timeout filter's deadline passes.
func clientGone(c *gin.Context) <-chan struct{} { return web.Untimed(c.Request.Context()).Done() }

func streamHeaders(c *gin.Context, contentType string) {
	c.Header("Content-Type", contentType)
	c.Header("Cache-Control", "no-store, no-transform")
	c.Header("X-Accel-Buffering", "no") // for nginx
}
