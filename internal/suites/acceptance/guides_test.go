package acceptance_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestFromFx(t *testing.T) { follow(t, "from-fx.md") }

// reader follows a guide in a folder of its own.
//
// A block whose first line is a comment with a file's name is that file. In a console block, "$ go run ."
// starts the program, which runs until the next heading. Any other line with a $ is given to the shell.
// The lines that follow a command must appear in its output, in order; … stands for any text.
type reader struct {
	t       *testing.T
	dir     string
	running *proctest.Process
}

func follow(t *testing.T, page string) {
	text, err := os.ReadFile("../../../docs/" + page)
	require.NoError(t, err)
	ports := proctest.FreePorts(t, 2)
	guide := strings.NewReplacer("8080", ports[0], "9090", ports[1]).Replace(string(text))
	r := &reader{t: t, dir: t.TempDir()}
	r.makeModule()
	commands := 0
	for _, part := range regexp.MustCompile("(?ms)^## |^```(\\w+)\n(.*?)^```").FindAllStringSubmatch(guide, -1) {
		language, body := part[1], part[2]
		file := regexp.MustCompile(`^(?://|#) (\S+\.\w+)\n`).FindStringSubmatch(body)
		switch {
		case language == "":
			r.stop()
		case language == "console":
			commands += r.console(body)
		case language == "log":
			r.await(strings.Split(strings.TrimSpace(body), "\n"))
		case file != nil:
			r.write(file[1], body)
		}
	}
	r.stop()
	require.Greater(t, commands, 5)
}

func (r *reader) makeModule() {
	root, err := filepath.Abs("../../..")
	require.NoError(r.t, err)
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(name)
		require.NoError(r.t, err)
		r.write(name, strings.NewReplacer("=> ../../..", "=> "+root, "module github.com/fxkit/fxkit/internal/suites/acceptance", "module shop").Replace(string(text)))
	}
}

func (r *reader) write(name, text string) {
	name = filepath.Join(r.dir, name)
	require.NoError(r.t, os.MkdirAll(filepath.Dir(name), 0o700))
	require.NoError(r.t, os.WriteFile(name+".new", []byte(text), 0o600))
	require.NoError(r.t, os.Rename(name+".new", name))
}

func (r *reader) console(block string) (commands int) {
	for _, exchange := range strings.Split("\n"+block, "\n$ ")[1:] {
		lines := strings.Split(strings.TrimSpace(exchange), "\n")
		if command, want := lines[0], lines[1:]; command == "go run ." {
			r.start(want)
		} else {
			require.Regexp(r.t, "(?s)"+strings.Join(patterns(want), ".*"), r.shell(command), command)
		}
		commands++
	}
	return commands
}

func patterns(lines []string) (all []string) {
	for _, line := range lines {
		all = append(all, strings.ReplaceAll(regexp.QuoteMeta(line), "…", "[^\n]*"))
	}
	return all
}

func (r *reader) shell(command string) string {
	cmd := exec.CommandContext(r.t.Context(), "sh", "-c", command)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), "GOWORK=off", "no_proxy=*")
	out, err := cmd.CombinedOutput()
	require.NoError(r.t, err, "%s: %s", command, out)
	return string(out)
}

func (r *reader) start(want []string) {
	r.stop()
	r.shell("go build -o program .")
	r.running = proctest.Start(r.t, nil, "sh", "-c", `cd "$0" && exec ./program`, r.dir)
	r.await(want)
}

func (r *reader) await(lines []string) {
	for _, pattern := range patterns(lines) {
		r.running.Await(pattern)
	}
}

func (r *reader) stop() {
	if r.running == nil {
		return
	}
	r.running.Signal(syscall.SIGINT)
	status, log := r.running.Wait()
	require.Zero(r.t, status, log)
	r.running = nil
}
