// Package proctest runs a program as a process, for tests of signals and exit statuses.
package proctest

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Build compiles the main package in the working directory.
func Build(t testing.TB) (binary string) {
	t.Helper()
	binary = filepath.Join(t.TempDir(), "program")
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, ".").CombinedOutput() //nolint:gosec // fixed words and a temporary path
	require.NoError(t, err, "%s", out)
	return binary
}

// Process is a running program. It is killed when the test ends, or after a minute.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	stderr *bufio.Scanner
	seen   strings.Builder
}

// Start runs a program in an empty directory, with more environment variables.
func Start(t testing.TB, env []string, binary string, args ...string) *Process {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	p := &Process{t: t, cmd: exec.CommandContext(ctx, binary, args...)} //nolint:gosec // the test's own program
	p.cmd.Dir, p.cmd.Env = t.TempDir(), append(os.Environ(), env...)
	stderr, err := p.cmd.StderrPipe()
	require.NoError(t, err)
	p.stderr = bufio.NewScanner(stderr)
	t.Cleanup(func() {
		cancel()
		_ = p.cmd.Wait() // the test may have waited already
	})
	require.NoError(t, p.cmd.Start())
	return p
}

// Await reads standard error up to a line that matches, and returns the expression's last group.
func (p *Process) Await(expression string) string {
	p.t.Helper()
	for re := regexp.MustCompile(expression); p.next(); {
		if groups := re.FindStringSubmatch(p.stderr.Text()); groups != nil {
			return groups[len(groups)-1]
		}
	}
	p.t.Fatalf("the program ended without saying %q:\n%s", expression, &p.seen)
	return ""
}

func (p *Process) next() bool {
	if !p.stderr.Scan() {
		return false
	}
	p.seen.WriteString(p.stderr.Text() + "\n")
	return true
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(signal))
}

// Wait returns the exit status, and all of standard error.
func (p *Process) Wait() (status int, stderr string) {
	for p.next() {
	}
	_ = p.cmd.Wait() // the status tells
	return p.cmd.ProcessState.ExitCode(), p.seen.String()
}
