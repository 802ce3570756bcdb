package acceptance_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestTheTutorial(t *testing.T) {
	(&reader{t: t, dir: t.TempDir()}).follow("tutorial.md")
}

func TestFromFx(t *testing.T) {
	r := &reader{t: t, dir: t.TempDir()}
	r.makeModule()
	r.follow("from-fx.md")
}

// reader follows a guide in a folder of its own.
//
// A block whose first line is a comment with a file's name is that file. In a console block, "$ go run ." without a
// command starts the program, which runs until the next heading. Any other line with a $ is given to the shell.
// The lines that follow a command must appear in its output, in order; … stands for any text.
// The lines of a log block must appear in the running program's log.
type reader struct {
	t       *testing.T
	dir     string
	running *proctest.Process
}

func root(t *testing.T) string {
	dir, err := filepath.Abs("../../..")
	require.NoError(t, err)
	return dir
}

func (r *reader) follow(page string) {
	const module = "github.com/fxkit/fxkit"
	t := r.t
	text, err := os.ReadFile(filepath.Join(root(t), "docs", page))
	require.NoError(t, err)
	ports := proctest.FreePorts(t, 2)
	guide := strings.NewReplacer("8080", ports[0], "9090", ports[1],
		"go get "+module+"@main", "go mod edit -replace "+module+"="+root(t)).Replace(string(text))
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
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(name)
		require.NoError(r.t, err)
		r.write(name, strings.NewReplacer("=> ../../..", "=> "+root(r.t), "module github.com/fxkit/fxkit/internal/suites/acceptance", "module shop").Replace(string(text)))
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
		switch command, want := lines[0], lines[1:]; {
		case command == "go run .", command == "go run . --resources conf":
			r.start(strings.TrimPrefix(command, "go run ."), want)
		case strings.HasPrefix(command, "cd "):
			r.dir = filepath.Join(r.dir, strings.TrimPrefix(command, "cd "))
		default:
			require.Regexp(r.t, "(?s)"+strings.Join(patterns(want), ".*"), r.shell(command, slices.Contains(want, "exit status 1")), command)
		}
		commands++
	}
	return commands
}

func patterns(lines []string) (all []string) {
	for _, line := range lines {
		all = append(all, regexp.MustCompile(` ?… ?`).ReplaceAllString(regexp.QuoteMeta(line), "[^\n]*"))
	}
	return all
}

func (r *reader) shell(command string, fails bool) string {
	cmd := exec.CommandContext(r.t.Context(), "sh", "-c", command)
	cmd.Dir, cmd.Env = r.dir, append(os.Environ(), "GOWORK=off", "no_proxy=*")
	out, err := cmd.CombinedOutput()
	require.Equal(r.t, fails, err != nil, "%s: %v: %s", command, err, out)
	return string(out)
}

func (r *reader) start(flags string, want []string) {
	r.stop()
	r.shell("go build -o program .", false)
	r.running = proctest.Start(r.t, nil, "sh", "-c", `cd "$0" && exec ./program`+flags, r.dir)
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
