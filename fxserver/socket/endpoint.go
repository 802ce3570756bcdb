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

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
)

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
	request := c.Request
	admitted := false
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
	conn.ctx = c.Request.Context() // open may have added a user
	admitted = err == nil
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
