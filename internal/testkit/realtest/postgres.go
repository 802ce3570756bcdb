//go:build integration

package realtest

import (
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// PostgresPassword is that of the user postgres.
const PostgresPassword = "password-of-the-test"

// Database is a PostgreSQL server.
type Database struct {
	*Server
	bin string
}

// Postgres starts a server that asks for passwords.
func Postgres(t testing.TB) *Database {
	t.Helper()
	dir, err := os.MkdirTemp("", "postgres") //nolint:usetesting // another user must be able to reach it
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	d := &Database{Server: &Server{t: t, Port: proctest.FreePorts(t, 1)[0], dir: dir, as: unprivileged(t, dir)}, bin: postgresBin(t)}

	passwordFile := filepath.Join(dir, "password")
	require.NoError(t, os.WriteFile(passwordFile, []byte(PostgresPassword), 0o644)) //nolint:gosec // initdb runs as another user
	out, err := d.command("initdb", "--no-sync", "-A", "md5", "-U", "postgres", "--pwfile", passwordFile, "-D", "data").CombinedOutput()
	require.NoError(t, err, "%s", out)

	d.args = []string{filepath.Join(d.bin, "postgres"), "-D", "data", "-h", "127.0.0.1", "-p", d.Port, "-k", "", "-F"}
	d.ready = func() bool { return d.command("pg_isready", "-d", d.URL()).Run() == nil }
	d.halt = func(p *os.Process) error { return p.Signal(syscall.SIGQUIT) } // which ends its children too
	d.launch()
	return d
}

// postgresBin finds the server's programs, which Debian keeps off the PATH.
func postgresBin(t testing.TB) string {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	initdb, err := exec.LookPath("initdb")
	require.NoError(t, err, "see docs/testing.md for what the integration tests need")
	return filepath.Dir(initdb)
}

// unprivileged gives dir to the user postgres if the test runs as root, as which PostgreSQL does not.
func unprivileged(t testing.TB, dir string) *syscall.SysProcAttr {
	if os.Geteuid() != 0 {
		return nil
	}
	account, err := user.Lookup("postgres")
	require.NoError(t, err)
	uid, err := strconv.ParseUint(account.Uid, 10, 31)
	require.NoError(t, err)
	gid, err := strconv.ParseUint(account.Gid, 10, 31)
	require.NoError(t, err)
	require.NoError(t, os.Chown(dir, int(uid), int(gid)))
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
}

func (d *Database) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(d.bin, name), args...) //nolint:gosec // this package's own command lines
	cmd.Dir, cmd.SysProcAttr = d.dir, d.as
	return cmd
}

// URL is that of the database postgres, as the user postgres.
func (d *Database) URL() string {
	return "postgres://postgres:" + PostgresPassword + "@" + d.Addr() + "/postgres?sslmode=disable"
}

// SQL runs a statement that must succeed, and returns its rows, one to a line.
func (d *Database) SQL(statement string) string {
	d.t.Helper()
	out, err := d.command("psql", "-XAtq", "-d", d.URL(), "-c", statement).CombinedOutput()
	require.NoError(d.t, err, "%s", out)
	return strings.TrimSpace(string(out))
}
