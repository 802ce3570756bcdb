//go:build integration

package repo_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	xmodule "golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func run(t *testing.T, dir string, env []string, line ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), line[0], line[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s: %s", line, out)
	return strings.TrimSpace(string(out))
}

func write(t *testing.T, name, text string) {
	require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o700))
	require.NoError(t, os.WriteFile(name, []byte(text), 0o600))
}

// clone has the working tree as its one commit.
func clone(t *testing.T) string {
	dir := t.TempDir()
	for name := range strings.SplitSeq(run(t, root, nil, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"), "\x00") {
		if data, err := os.ReadFile(root + name); err == nil { // or it has been deleted
			write(t, filepath.Join(dir, name), string(data))
		}
	}
	for _, line := range []string{"init -q -b main", "add -A", "-c user.name=test -c user.email=test@example.com commit -qm test"} {
		run(t, dir, []string{"GIT_CONFIG_GLOBAL=" + os.DevNull}, strings.Fields("git "+line)...)
	}
	return dir
}

func TestTheREADMEsApplicationRunsInANewModule(t *testing.T) {
	const version = "v0.1.0"
	source, proxy := clone(t), t.TempDir()
	write(t, filepath.Join(proxy, module, "@v", version+".info"), `{"Version": "`+version+`"}`)
	write(t, filepath.Join(proxy, module, "@v", version+".mod"), read(t, "go.mod"))
	var archive strings.Builder
	require.NoError(t, zip.CreateFromDir(&archive, xmodule.Version{Path: module, Version: version}, source))
	write(t, filepath.Join(proxy, module, "@v", version+".zip"), archive.String())
	// A module cache of its own keeps these versions out of the real one, which stands in for the network where it can.
	shared := []string{
		"GOMODCACHE=" + t.TempDir(), "GOFLAGS=-modcacherw -buildvcs=false", "GOWORK=off", "GONOSUMDB=*", "GIT_ALLOW_PROTOCOL=file",
		"GOPROXY=file://" + proxy + ",file://" + run(t, root, nil, "go", "env", "GOMODCACHE") + "/cache/download," + run(t, root, nil, "go", "env", "GOPROXY"),
	}
	for name, way := range map[string]struct{ env, add []string }{
		"from a git URL": {
			[]string{"GONOPROXY=" + module, "GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + source + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module},
			[]string{"go", "get", module + "@main"},
		},
		"from a module zip": {nil, []string{"go", "get", module + "@" + version}},
		"from a clone":      {nil, []string{"go", "mod", "edit", "-replace", module + "=" + source}},
	} {
		t.Run(name, func(t *testing.T) {
			dir, env := t.TempDir(), append(way.env, shared...)
			run(t, dir, env, "go", "mod", "init", "example.com/greeter")
			run(t, dir, env, way.add...)
			write(t, filepath.Join(dir, "main.go"), blocks(t, "README.md", "go")[0])
			write(t, filepath.Join(dir, "conf", "application.yaml"), blocks(t, "README.md", "yaml")[0])
			run(t, dir, env, "go", "mod", "tidy")
			run(t, dir, env, "go", "build")
			assert.NotRegexp(t, "hashicorp|nats-io|redis|prometheus|opentelemetry", run(t, dir, env, "go", "version", "-m", "greeter"))

			p := proctest.Start(t, []string{"PORT=0"}, filepath.Join(dir, "greeter"), "--resources", filepath.Join(dir, "conf"))
			url := p.Await(`url=(\S+)`) + "/hello/Ada"
			_, body := proctest.Get(http.DefaultClient, url)
			assert.Equal(t, "Hello, Ada!", body)
			write(t, filepath.Join(dir, "conf", "application.yaml"), strings.Replace(blocks(t, "README.md", "yaml")[0], "text: Hello", "text: Howdy", 1))
			p.Await("msg=redeployed")
			_, body = proctest.Get(http.DefaultClient, url)
			assert.Equal(t, "Howdy, Ada!", body)
			p.Signal(syscall.SIGTERM)
			status, log := p.Wait()
			assert.Equal(t, 0, status, log)
		})
	}
}
