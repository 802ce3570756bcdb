//go:build integration

package release_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/natstest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

const firstRelease = "ebbe0c7ff3a95d9375340582e676f9e75be25b36"

func run(t *testing.T, dir string, line ...string) []byte {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), line[0], line[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	require.NoError(t, err, "%s: %s%s", line, out, &stderr)
	return out
}

// checkOut returns a folder with the first release, and herald in it.
func checkOut(t *testing.T) string {
	dir := t.TempDir()
	archive := filepath.Join(dir, "release.tar")
	run(t, "../../..", "git", "archive", "-o", archive, firstRelease) // a shallow clone lacks it: git fetch --unshallow
	run(t, dir, "tar", "-xf", archive)
	require.NoError(t, os.CopyFS(filepath.Join(dir, "herald"), os.DirFS("testdata/herald")))
	return dir
}

func serve(t *testing.T, binary string, env ...string) (_ *proctest.Process, url string) {
	p := proctest.Start(t, append(env, "PORT="+proctest.FreePorts(t, 1)[0]), binary)
	return p, p.Await(`component=apiServer .*url=(\S+)`)
}

func get(client *http.Client, url string) string {
	status, body := proctest.Get(client, url)
	return fmt.Sprint(status, " ", body)
}

func stop(t *testing.T, p *proctest.Process) {
	p.Signal(syscall.SIGTERM)
	status, log := p.Wait()
	assert.Zero(t, status, log)
}

func TestItsExamplesRunOnTodaysCode(t *testing.T) {
	answers := map[string][2]string{
		"chat":       {"/", "^200 .*"},
		"companies":  {"/openapi.json", `(?s)^200 .*/api/company/`},
		"hello":      {"/hello", "^200 Hello world!$"},
		"layered":    {"/", `^200 .*"greeting"`},
		"portal":     {"/api/me", "^401 "},
		"services":   {"/random/10", `^200 \d$`},
		"shop":       {"/products/tea", `^200 .*"inStock":12`},
		"supervised": {"/services", `(?s)^200 .*running`},
	}
	examples, err := os.ReadDir("testdata/examples")
	require.NoError(t, err)
	require.Len(t, examples, len(answers))
	for name, answer := range answers {
		t.Run(name, func(t *testing.T) {
			dir := "testdata/examples/" + name
			run(t, dir, "go", "test", ".")
			p, url := serve(t, proctest.BuildIn(t, dir))
			assert.Regexp(t, answer[1], get(http.DefaultClient, url+answer[0]))
			stop(t, p)
			assert.NotContains(t, p.Stderr(), "level=ERROR")
		})
	}
}

func TestOldAndNewProcessesShareWhatTheyStore(t *testing.T) {
	release := checkOut(t)
	// eachWay tries a program of the first release beside the same on today's code, in both roles.
	eachWay := func(program string, try func(t *testing.T, one, other string)) func(*testing.T) {
		return func(t *testing.T) {
			old, today := proctest.BuildIn(t, filepath.Join(release, program)), proctest.BuildIn(t, filepath.Join("testdata", program))
			t.Run("old first", func(t *testing.T) { try(t, old, today) })
			t.Run("new first", func(t *testing.T) { try(t, today, old) })
		}
	}
	t.Run("configuration files", eachWay("herald", readTheSameConfiguration))
	t.Run("Redis sessions", eachWay("examples/portal", shareASession))
	t.Run("Consul cluster keys", eachWay("examples/shop", handOverLeadership))
	t.Run("NATS calls", eachWay("examples/services", answerCalls))
	t.Run("NATS publications", eachWay("herald", hearPublications))
}

func readTheSameConfiguration(t *testing.T, one, other string) {
	t.Setenv("SHOP_SIZE", "7")
	t.Setenv("SHOP_HOST", "shop.internal")
	read := func(binary string) (tree map[string]any) {
		decoder := json.NewDecoder(strings.NewReader(string(run(t, "testdata/config", binary, "print-config", "--format", "json", "--reveal", "--resources", "resources"))))
		decoder.UseNumber()
		require.NoError(t, decoder.Decode(&tree))
		return tree
	}
	tree := read(one)
	assert.Equal(t, tree, read(other))
	for _, key := range []string{"json", "references", "yaml", "toml", "properties", "DOTENV_PLAIN", "hocon", "orders-db"} {
		assert.Contains(t, tree, key)
	}
}

func shareASession(t *testing.T, one, other string) {
	env := []string{"MODULES=redis", "REDIS_URL=redis://" + realtest.Redis(t).Addr()}
	_, first := serve(t, one, env...)
	_, second := serve(t, other, env...)
	jar, err := cookiejar.New(nil) // cookies know no ports
	require.NoError(t, err)
	browser := &http.Client{Jar: jar}
	post := func(url string, form url.Values) {
		res, err := browser.PostForm(url, form)
		require.NoError(t, err)
		require.NoError(t, res.Body.Close())
	}
	post(first+"/login", url.Values{"username": {"ada"}, "password": {"lovelace"}})
	assert.Contains(t, get(browser, second+"/private/"), "Hello, ada")
	assert.Regexp(t, "^200 ", get(browser, second+"/private/admin"), "her authorities are in the session")

	site, err := url.Parse(first)
	require.NoError(t, err)
	cookies := jar.Cookies(site)
	post(second+"/logout", nil)
	jar.SetCookies(site, cookies)
	assert.Contains(t, get(browser, first+"/private/"), "Sign in")
}

func handOverLeadership(t *testing.T, one, other string) {
	env := []string{"MODULES=cluster/consul", "CONSUL_HOST=127.0.0.1", "CONSUL_PORT=" + realtest.Consul(t).Port}
	token := func(p *proctest.Process) int {
		n, err := strconv.Atoi(p.Await(`msg=leading .*token=(\d+)`))
		require.NoError(t, err)
		return n
	}
	join := func(binary string) *proctest.Process {
		return proctest.Start(t, append(env, "PORT="+proctest.FreePorts(t, 1)[0]), binary)
	}
	const twoMembers = `members changed.*members="\[\S+ \S+\]"`
	first := join(one)
	before := token(first)
	second := join(other)
	first.Await(twoMembers)
	second.Await(twoMembers)
	require.NotContains(t, second.Stderr(), "msg=leading")
	stop(t, first)
	assert.Greater(t, token(second), before)
}

func answerCalls(t *testing.T, one, other string) {
	broker := "NATS_URL=" + natstest.Start(t, "").ClientURL()
	serve(t, one, broker)
	_, front := serve(t, other, broker, "MODULES=front")
	for path, want := range map[string]string{"/random/10": `^200 \d$`, "/random/0": "^400 .*above 0", "/date-time/cest-timer": `^200 .*Warsaw`} {
		assert.EventuallyWithT(t, func(t *assert.CollectT) { assert.Regexp(t, want, get(http.DefaultClient, front+path)) }, 20*time.Second, 10*time.Millisecond)
	}
}

func hearPublications(t *testing.T, one, other string) {
	broker := "fxkit.bus.nats.url=" + natstest.Start(t, "").ClientURL()
	proctest.Start(t, []string{"NAME=one"}, one, "--set", broker)
	proctest.Start(t, []string{"NAME=other"}, other, "--set", broker).Await("msg=heard .*from=one metadata=one")
}
