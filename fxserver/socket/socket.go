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
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Config bounds a route's connections. Its zero values are the defaults.
type Config struct {
	// Origins lists the other sites whose pages may connect, like https://shop.example or https://*.shop.example.
	// With * any site may, but only anonymously: without its visitors' cookies.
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
