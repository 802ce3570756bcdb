package listen

import (
	"context"
	"maps"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	sweepEvery = time.Second
	// lookAhead leaves room for a sweep that comes late.
	lookAhead = 3 * sweepEvery
)

// sweeper is a listener whose connections put off their read deadlines.
//
// For each request net/http sets the header's and the idle deadline, and clears them again within microseconds.
// Each of those moves a timer of the runtime. So a connection only notes a deadline that is far away, and the
// sweeper sets it for real shortly before it is due. A deadline strikes exactly when it would have.
type sweeper struct {
	*net.TCPListener
	epoch time.Time
	// horizon is the time since the epoch up to which deadlines are set at once.
	horizon atomic.Int64

	mu    sync.Mutex
	conns map[*conn]struct{}
}

func newSweeper(port *net.TCPListener) *sweeper {
	s := &sweeper{TCPListener: port, epoch: time.Now(), conns: map[*conn]struct{}{}}
	s.horizon.Store(int64(lookAhead))
	return s
}

func (s *sweeper) Accept() (net.Conn, error) {
	accepted, err := s.AcceptTCP()
	if err != nil {
		return nil, err
	}
	c := &conn{TCPConn: accepted, sweeper: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = struct{}{}
	return c, nil
}

// run sweeps until ctx ends. From then on, no deadline is put off.
func (s *sweeper) run(ctx context.Context) error {
	defer s.sweep(math.MaxInt64)
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			s.sweep(time.Since(s.epoch) + lookAhead)
		}
	}
}

func (s *sweeper) sweep(horizon time.Duration) {
	s.horizon.Store(int64(horizon))
	s.mu.Lock()
	conns := slices.Collect(maps.Keys(s.conns))
	s.mu.Unlock()
	for _, c := range conns {
		c.applyDeferred()
	}
}

func (s *sweeper) isNear(deadline time.Time) bool {
	return int64(deadline.Sub(s.epoch)) <= s.horizon.Load()
}

func (s *sweeper) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

type conn struct {
	*net.TCPConn
	sweeper *sweeper

	mu       sync.Mutex
	deferred time.Time // the read deadline that is only noted so far, or zero
	isSet    bool      // the TCPConn has a read deadline
}

func (c *conn) SetReadDeadline(deadline time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.setReadDeadline(deadline)
}

func (c *conn) setReadDeadline(deadline time.Time) error {
	if !deadline.IsZero() && c.sweeper.isNear(deadline) {
		c.deferred, c.isSet = time.Time{}, true
		return c.TCPConn.SetReadDeadline(deadline)
	}
	c.deferred = deadline
	if !c.isSet {
		return nil
	}
	c.isSet = false
	return c.TCPConn.SetReadDeadline(time.Time{})
}

func (c *conn) applyDeferred() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.deferred.IsZero() {
		_ = c.setReadDeadline(c.deferred) // it fails only on a closed connection
	}
}

func (c *conn) SetDeadline(deadline time.Time) error {
	if err := c.SetWriteDeadline(deadline); err != nil {
		return err
	}
	return c.SetReadDeadline(deadline)
}

func (c *conn) Close() error {
	c.sweeper.forget(c)
	return c.TCPConn.Close()
}

// Release is for a handler that takes the connection over. net/http has cleared its deadlines by then.
func (c *conn) Release() net.Conn {
	c.sweeper.forget(c)
	return c.TCPConn
}
