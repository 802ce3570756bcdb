package grpcserver

import (
	"context"
	"net"
	"sync"
	"time"
)

// listener shortens the handshakes that are under way when the server drains. grpc-go tells no client
// to go away until they have ended, so one silent connection would hold that up for the headerTimeout.
type listener struct {
	*net.TCPListener
	draining context.Context
}

func (l listener) Accept() (net.Conn, error) {
	accepted, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return &conn{TCPConn: accepted, draining: l.draining}, nil
}

// conn knows a handshake by its deadline, which grpc-go lifts when that is over.
type conn struct {
	*net.TCPConn
	draining context.Context

	mu     sync.Mutex
	unhook func() bool // nil while it has no deadline
}

func (c *conn) SetDeadline(deadline time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unhook != nil {
		c.unhook()
		c.unhook = nil
	}
	if !deadline.IsZero() {
		c.unhook = context.AfterFunc(c.draining, c.hurry)
	}
	return c.TCPConn.SetDeadline(deadline)
}

func (c *conn) hurry() {
	const moment = 250 * time.Millisecond
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unhook != nil {
		_ = c.TCPConn.SetDeadline(time.Now().Add(moment)) // it fails only if the connection is closed
	}
}
