// Package proctest runs a program as a process, for tests of signals and exit statuses.
package proctest

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Build compiles the main package in the working directory.
func Build(t testing.TB) (binary string) {
	t.Helper()
	return BuildIn(t, ".")
}

// BuildIn compiles the main package in a directory, which may be another module's.
func BuildIn(t testing.TB, dir string) (binary string) {
	t.Helper()
	binary = filepath.Join(t.TempDir(), "program")
	out, err := exec.CommandContext(t.Context(), "go", "-C", dir, "build", "-o", binary, ".").CombinedOutput() //nolint:gosec // fixed words and a temporary path
	require.NoError(t, err, "%s", out)
	return binary
}

// Process is a running program. It is killed when the test ends.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	stderr strings.Builder
	read   int // how far Await has come
}

const waitLimit = time.Minute

// Start runs a program in an empty directory, with more environment variables.
func Start(t testing.TB, env []string, binary string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.CommandContext(t.Context(), binary, args...), exited: make(chan struct{})} //nolint:gosec // the test's own program
	p.cmd.Dir, p.cmd.Env, p.cmd.Stderr = t.TempDir(), append(os.Environ(), env...), p
	require.NoError(t, p.cmd.Start())
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // the status tells
	}()
	t.Cleanup(func() { <-p.exited })
	return p
}

func (p *Process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stderr.Write(data)
}

// Stderr returns what it has written there so far.
func (p *Process) Stderr() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stderr.String()
}

// Await reads standard error up to a line that matches, and returns the expression's last group.
func (p *Process) Await(expression string) string {
	p.t.Helper()
	re := regexp.MustCompile(expression)
	for limit, last := time.After(waitLimit), false; ; {
		for line := range strings.Lines(p.Stderr()[p.read:]) {
			if !strings.HasSuffix(line, "\n") {
				break
			}
			p.read += len(line)
			if re.MatchString(line) {
				return re.FindStringSubmatch(line)[re.NumSubexp()]
			}
		}
		if last {
			p.t.Fatalf("the program has not said %q:\n%s", expression, p.Stderr())
		}
		select {
		case <-p.exited:
			last = true
		case <-limit:
			last = true
		case <-time.After(time.Millisecond):
		}
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(signal))
}

// Wait returns the exit status, and all of standard error.
func (p *Process) Wait() (status int, stderr string) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(waitLimit):
		p.t.Fatalf("the program has not exited:\n%s", p.Stderr())
	}
	return p.cmd.ProcessState.ExitCode(), p.Stderr()
}
