package nats

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// socket is a connection whose Write does not wait for the server.
//
// The library writes under a lock that all its methods take, and with no context, so a server that stops
// reading would hold up every sender, and the pings that would find it out. Here, what the system does not
// take at once waits in a backlog, and senders wait with their own context until that has been written.
type socket struct {
	net.Conn
	pumps *sync.WaitGroup

	mu      sync.Mutex
	backlog []byte
	// cleared is closed when the backlog has been written or the connection has failed. It is nil while there is no backlog.
	cleared chan struct{}
}

const (
	directWriteTimeout = 5 * time.Millisecond
	// maxBacklog is for what is written all the same: by senders that had just passed, and by the library itself.
	maxBacklog = 256 << 20
)

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cleared != nil {
		if len(s.backlog) > maxBacklog {
			return 0, errors.Join(errors.New("the server has stopped reading"), s.Close())
		}
		s.backlog = append(s.backlog, p...)
		return len(p), nil
	}
	_ = s.Conn.SetWriteDeadline(time.Now().Add(directWriteTimeout)) // Write reports a closed connection
	n, err := s.Conn.Write(p)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	}
	s.backlog = append(s.backlog, p[n:]...)
	s.cleared = make(chan struct{})
	s.pumps.Go(s.pump)
	return len(p), nil
}

// pump writes the backlog. The library ends it by closing the connection, when its pings get no answer.
func (s *socket) pump() {
	_ = s.Conn.SetWriteDeadline(time.Time{})
	for next := s.takeBacklog(); next != nil; next = s.takeBacklog() {
		if _, err := s.Conn.Write(next); err != nil {
			_ = s.Close() // so that the library's reader finds out
		}
	}
}

func (s *socket) takeBacklog() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	backlog := s.backlog
	s.backlog = nil
	if backlog == nil {
		close(s.cleared)
		s.cleared = nil
	}
	return backlog
}

// awaitRoom returns once there is no backlog. It accepts a nil socket.
func (s *socket) awaitRoom(ctx context.Context) error {
	for s != nil {
		s.mu.Lock()
		cleared := s.cleared
		s.mu.Unlock()
		if cleared == nil {
			break
		}
		select {
		case <-cleared:
		case <-ctx.Done():
			return waitedError{"the NATS server is not reading", ctx.Err()}
		}
	}
	return nil
}

// SetWriteDeadline does nothing, since Write does not wait.
func (*socket) SetWriteDeadline(time.Time) error { return nil }

func (s *socket) SetDeadline(t time.Time) error { return s.SetReadDeadline(t) }

// Dial is how the library connects.
func (t *transport) Dial(network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: t.ConnectTimeout}).DialContext(t.life, network, address)
	if err != nil {
		return nil, err
	}
	s := &socket{Conn: conn, pumps: &t.pumps}
	t.socket.Store(s)
	return s, nil
}
