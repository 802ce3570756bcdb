package fxserver_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"golang.org/x/crypto/bcrypt"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// edition is a handler that fails a request if it is not running, or if the filter before it is of another edition.
type edition struct {
	name    string
	running atomic.Bool
	crash   chan error
}

func (e *edition) Start(context.Context) error {
	if e.name == "broken" {
		return errors.New("broken")
	}
	e.running.Store(true)
	return nil
}

func (e *edition) Run(ctx context.Context) error {
	select {
	case err := <-e.crash:
		return err
	case <-ctx.Done():
		return nil
	}
}

func (e *edition) Stop(context.Context) error {
	e.running.Store(false)
	return nil
}

func (e *edition) Handle(c *gin.Context) error {
	switch c.Query("as") {
	case "socket":
		held, release := fxserver.Hold(c)
		defer release()
		c.String(http.StatusOK, "open\n")
		c.Writer.Flush()
		<-held.Done()
	case "stream":
		c.String(http.StatusOK, "open\n")
		c.Writer.Flush()
		<-c.Request.Context().Done()
	case "crash":
		e.crash <- errors.New("crashed")
	}
	if stamp := c.GetString("edition"); !e.running.Load() || stamp != "" && stamp != e.name {
		return fmt.Errorf("edition %s, after a filter of %q", e.name, stamp)
	}
	c.String(http.StatusOK, "%s", e.name)
	return nil
}

type almanac struct{}

func (almanac) ListDays(context.Context) []int { return nil }

func editions(conf *fxconf.Config) fx.Option {
	stamp := func(name string) gin.HandlerFunc {
		return func(c *gin.Context) { c.Set("edition", name) }
	}
	return fx.Options(fxserver.Module("apiServer"), rest.Module("apiServer"), admin.Module(), telemetry.Module(),
		fxregistry.Module(conf, auth.Definitions(), rest.Definitions(), fxserver.Definitions(),
			fxregistry.Define("Edition", func(name string) *edition { return &edition{name: name, crash: make(chan error, 1)} }, fxregistry.Config[string]()),
			fxregistry.Define("Stamp", stamp, fxregistry.Config[string]()),
			fxregistry.Define("Almanac", func() almanac { return almanac{} })))
}

func newsstand(name, more string) string {
	return `adminServer.http.port = 0
	"registry:routes" {config {redeploy = true, drainTimeout = 300ms}, news.main = Edition, other {main = Edition, configPath = steady}}
	"registry:filters" {config {redeploy = true, drainTimeout = 300ms}, stamp {main = Stamp, configPath = news}}
	apiServer.routes = [{id = news, urlPath = /news, filters = [stamp]}, {id = other, urlPath = /other}]
	steady = steady, news = ` + name + "\n" + more
}

func TestNoRequestFailsOrSeesTwoGenerations(t *testing.T) {
	for _, more := range []string{`"registry:routes".config.drainTimeout = 1m`, `"registry:routes" {config.drainTimeout = 1m, news.overlap = false}`} {
		a := fxtest.Start(t, editions, fxtest.Text(newsstand("first", more)))
		load := proctest.StartLoad(t, a.URL()+"/news", 0)
		for i := range 30 {
			name := []string{fmt.Sprint("e", i), "broken"}[i%2]
			_, err := a.TryReconfigure(newsstand(name, more))
			require.Equal(t, name == "broken", err != nil, err)
			load.Await(5)
		}
		_, body := a.Get("/news")
		assert.Equal(t, "e28", body)
		_, page := proctest.Get(a.Client(), a.Server(admin.Server).URL()+"/")
		assert.Contains(t, page, "news (news changed)")
		assert.Contains(t, page, "· generation")
		_, metrics := proctest.Get(a.Client(), a.Server(admin.Server).URL()+"/metrics")
		assert.Contains(t, metrics, `fxkit_redeployment_duration_seconds_count{outcome="undone"} 15`)
	}
}

func TestSocketsAndStreamsEndWithTheirOwnEntryOnly(t *testing.T) {
	a := fxtest.Start(t, editions, fxtest.Text(newsstand("first", "")))
	open := func(path string) *bufio.Reader {
		res, err := a.Client().Get(a.URL() + path)
		require.NoError(t, err)
		t.Cleanup(func() { _ = res.Body.Close() })
		lines := bufio.NewReader(res.Body)
		_, err = lines.ReadString('\n')
		require.NoError(t, err)
		return lines
	}
	socket, stream, other := open("/news?as=socket"), open("/news?as=stream"), open("/other?as=socket")
	a.Reconfigure(newsstand("second", ""))
	last, err := io.ReadAll(socket)
	assert.NoError(t, err)
	assert.Equal(t, "first", string(last), "it has ended in order, while its entry still ran")
	_, err = io.ReadAll(stream)
	assert.Error(t, err)
	assert.Empty(t, a.Logged("still uses it"))

	a.Reconfigure(newsstand("second", "steady = changed"))
	last, _ = io.ReadAll(other)
	assert.Equal(t, "steady", string(last))
}

func TestTheRoutesOfAnEntryThatIsBeingRebuiltAnswer503(t *testing.T) {
	a := fxtest.Start(t, editions, fxtest.MayFail("news"), fxtest.Text(newsstand("first", `"registry:routes".news.restart {rebuild = true, backoff = 1h}`)))
	a.Get("/news?as=crash")
	require.Eventually(t, func() bool {
		status, _ := a.Get("/news")
		return status == http.StatusServiceUnavailable
	}, 20*time.Second, time.Millisecond)
	_, body := a.Get("/other")
	assert.Equal(t, "steady", body)
	a.Reconfigure(newsstand("second", ""))
	_, body = a.Get("/news")
	assert.Equal(t, "second", body)
}

func TestControllersAndAuthProvidersAreRedeployed(t *testing.T) {
	base := `"registry:routes" {config.redeploy = true, openapi.main = fxkit.OpenAPI, up.main = fxkit.Alive}
	"registry:filters".basic.main = fxkit.BasicAuth
	"registry:auth".config.redeploy = true
	apiServer.routes = [{id = openapi, urlPath = /openapi.json}, {id = up, urlPath = /up, filters = [basic]}]
	`
	users := func(id string) string {
		hash, err := bcrypt.GenerateFromPassword([]byte("secret"), bcrypt.MinCost)
		require.NoError(t, err)
		return fmt.Sprintf(`"registry:auth".%s.main = fxkit.Users, %[1]s.%[1]s.passwordHash = %q`+"\n", id, hash)
	}
	a := fxtest.Start(t, editions, fxtest.Text(base+users("ada")))
	signIn := func(user string) int {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "/up", nil)
		req.SetBasicAuth(user, "secret")
		return a.Do(req).StatusCode
	}
	assert.Equal(t, http.StatusOK, signIn("ada"))
	a.Reconfigure(base + users("bob") + `"registry:routes".days.main = Almanac, apiServer.appendRoutes = [{urlPath = /, controller = days}]`)
	assert.Equal(t, []int{http.StatusUnauthorized, http.StatusOK}, []int{signIn("ada"), signIn("bob")})
	_, document := a.Get("/openapi.json")
	assert.Contains(t, document, "/days")

	_, err := a.TryReconfigure(base)
	assert.ErrorContains(t, err, "registry:auth has no provider")
	a.Reconfigure(base + users("bob"))
	_, document = a.Get("/openapi.json")
	assert.NotContains(t, document, "/days")
}
