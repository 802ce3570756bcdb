//go:build integration

// Package realtest starts the real servers that integration tests need, on
// loopback. A test fails if one is missing; "make integration" builds those that it can.
package realtest

import (
	"bytes"
	"cmp"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// Server is a process that runs until the test ends.
type Server struct {
	Port string

	t     testing.TB
	env   []string
	args  []string
	dir   string
	as    *syscall.SysProcAttr
	ready func() bool
	// halt, if it is set, ends the process in place of a kill.
	halt func(*os.Process) error
	cmd  *exec.Cmd
	log  bytes.Buffer
}

func (s *Server) launch() *Server {
	s.t.Helper()
	s.t.Cleanup(s.Down)
	s.Up()
	return s
}

// Addr returns its host and port.
func (s *Server) Addr() string { return "127.0.0.1:" + s.Port }

// Up starts it again, on the same port. Only PostgreSQL still has its data.
func (s *Server) Up() {
	s.t.Helper()
	cmd := exec.Command(s.args[0], s.args[1:]...) //nolint:gosec // this package's own command lines
	cmd.Dir, cmd.Env, cmd.SysProcAttr = cmp.Or(s.dir, s.t.TempDir()), append(os.Environ(), s.env...), s.as
	cmd.Stdout, cmd.Stderr = &s.log, &s.log
	require.NoError(s.t, cmd.Start(), "see docs/testing.md for what the integration tests need")
	s.cmd = cmd
	for began := time.Now(); !s.ready(); time.Sleep(20 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			s.Down()
			s.t.Fatalf("%s has not come up:\n%s", s.args[0], &s.log)
		}
	}
}

// Down kills it.
func (s *Server) Down() {
	if s.cmd != nil {
		halt := s.halt
		if halt == nil {
			halt = (*os.Process).Kill
		}
		_ = halt(s.cmd.Process) // it may have exited
		_ = s.cmd.Wait()
		s.cmd = nil
	}
}

// Redis starts redis-server. If there are settings, they are the lines of its configuration.
func Redis(t testing.TB, settings ...string) *Server {
	t.Helper()
	s := &Server{t: t, Port: proctest.FreePorts(t, 1)[0]}
	file := filepath.Join(t.TempDir(), "redis.conf")
	require.NoError(t, os.WriteFile(file, []byte(strings.Join(settings, "\n")), 0o600))
	s.args = []string{"redis-server", file, "--bind", "127.0.0.1", "--port", s.Port, "--save", ""}
	if len(settings) > 0 && strings.HasPrefix(settings[0], "sentinel ") {
		s.args = []string{"redis-server", file, "--sentinel", "--bind", "127.0.0.1", "--port", s.Port}
	}
	s.ready = func() bool {
		conn, err := net.Dial("tcp", s.Addr())
		return err == nil && conn.Close() == nil
	}
	return s.launch()
}
