// Package natstest runs a real NATS server inside a test.
package natstest

import (
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"
)

// Server listens on loopback until the test ends.
type Server struct {
	*server.Server
	t       testing.TB
	options server.Options
}

// Start starts a server on a free port. A token, if there is one, is required of clients.
func Start(t testing.TB, token string, changes ...func(*server.Options)) *Server {
	t.Helper()
	s := &Server{t: t, options: server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true, Authorization: token}}
	for _, change := range changes {
		change(&s.options)
	}
	s.Up()
	s.options.Port = s.Addr().(*net.TCPAddr).Port
	t.Cleanup(s.Down)
	return s
}

// Up starts it again, on the same port.
func (s *Server) Up() {
	s.t.Helper()
	var err error
	s.Server, err = server.NewServer(s.options.Clone())
	require.NoError(s.t, err)
	s.Start()
	require.True(s.t, s.ReadyForConnections(time.Minute))
}

// Change reloads it with other options.
func (s *Server) Change(change func(*server.Options)) {
	s.t.Helper()
	change(&s.options)
	require.NoError(s.t, s.ReloadOptions(s.options.Clone()))
}

// Down stops it.
func (s *Server) Down() {
	s.Shutdown()
	s.WaitForShutdown()
}
