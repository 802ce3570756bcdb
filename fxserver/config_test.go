package fxserver_test

import (
	"encoding/json"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

const registries = `
	"registry:routes" { a.main = Say, b.main = Say, pair { main = Say, options.instances = 2 }, off { main = Say, enabled = false }, number.main = Number }
	"registry:filters" { plain.main = Note, stamp.main = Stamp }`

func ids(s *fxserver.Server) string {
	var all []string
	for _, r := range s.Routes() {
		all = append(all, r.ID)
	}
	return strings.Join(all, " ")
}

func TestTheOrderOfTheTable(t *testing.T) {
	from := func(id string) fx.Option {
		return fxserver.Provide("apiServer", func() route { return route{ID: id, Path: "/" + id, Handler: say(id)} })
	}
	for range 20 { // fx shuffles its groups
		app := fxtest.New(t, compose(), fxtest.With(from("c1"), from("gone"), fx.Module("m", from("c3"), from("c4")), from("c2")), fxtest.Text(`
			r = {handler = a, urlPath = /x}
			prependRoutes = [${r} {id = p1}], appendRoutes = [${r} {id = a2}], disabledRoutes = [gone, typo]
			apiServer {
				routes { z = [${r} {id = r3}, {id = unknown, urlPath = /}], m = [${r} {id = r1}, ${r} {id = gone}, ${r} {id = r2}] }
				prependRoutes = [${r} {id = p2}], appendRoutes = [${r} {id = a1}, ${r} {id = first, order = -1}], disabledRoutes = [unknown]
			}`+registries))
		require.Equal(t, "first p1 p2 r1 r2 r3 c1 c2 c3 c4 a1 a2", ids(app.Server("")))
		require.Len(t, app.Logged(`no route has the id "typo"`), 1)
	}
}

func TestRoutesGroupsAndFiltersByName(t *testing.T) {
	made := 0
	s := site{fxtest.New(t, composeWith(&made), fxtest.Text(`apiServer {
		filters = [plain]
		failureHandlers = [{handler = b, status = 404, urlPath = "/g/*"}]
		routes = [
			{id = a, method = [get, put], urlPath = /a, filters = [{name = stamp, conf.word = one}, {name = stamp, conf.word = two}]}
			{id = pair, urlPath = /pair}
			{id = r, handler = b, urlPath = "/r(.)", regex = true}
			{urlPath = "/g/:g", filters = [{name = stamp, conf.word = group}], routes = [{id = a, urlPath = /a}]}
		]
	}`+registries))}
	s.expect(t, map[string]string{
		"PUT /a": "plain one two a", "POST /a": "405", "GET /r1": "plain b param0=1", "GET /g/1/a": "plain group a g=1", "GET /g/1/b": "404 plain b *=/1/b",
	})
	assert.Equal(t, "plain pair,plain pair',plain pair", s.ask("GET /pair")+","+s.ask("GET /pair")+","+s.ask("GET /pair"))
	assert.Equal(t, 3, made, "once for each use")
}

func TestSeveralServersHaveTheirOwnRegistries(t *testing.T) {
	app := fxtest.Start(t, compose(), fxtest.With(fxserver.Module("internal")), fxtest.Text(`
		apiServer.routes = [{id = a, urlPath = /}]
		prependRoutes = [{id = b, urlPath = /b}]
		internal { routesRegistry = ir, filtersRegistry = if, routes = [{id = own, urlPath = /, filters = [f]}] }
		"registry:ir".own.main = Say, "registry:if".f.main = Note`+registries))
	_, public := app.Get("/")
	_, internal := app.Get(app.Server("internal").URL())
	assert.Equal(t, "a, f own", public+", "+internal)
	assert.Equal(t, "own", ids(app.Server("internal")))
}

func TestEveryMistakeInATableIsReportedTogether(t *testing.T) {
	_, err := fxtest.TryNew(t, compose(), fxtest.Text(`apiServer.routes = [
		{id = piar, urlPath = /}
		{id = a, urlPath = "/(", regex = true}
		{id = a, urlPath = /, method = GTE}
		{id = a, urlPath = /, filters = [plian]}
		{id = a, urlPath = /, filters = [{name = stamp, conf.word = []}]}
		{id = a, urlPath = /, filters = [{name = plain, conf.word = x}]}
		{id = off, urlPath = /}
		{id = number, urlPath = /}
		{id = a, urlPath = "/{id}"}
		{id = a, urlPath = "/*/x"}
		{id = a, urlPath = /, produces = ["a/b/c"]}
		{id = a}
	]
	apiServer.http.keyStoreOptions.path = x`+registries))
	require.Error(t, err)
	want := []string{
		`:2: apiServer.routes[0].id: no handler is named "piar" in registry:routes; did you mean "pair"?`,
		":3: apiServer.routes[1].urlPath: error parsing regexp",
		`:4: apiServer.routes[2].method: "GTE" is not an HTTP method; did you mean "GET"?`,
		`:5: apiServer.routes[3].filters[0]: no filter is named "plian" in registry:filters; did you mean "plain"?`,
		":6: apiServer.routes[4].filters[0].conf.word:",
		`:7: apiServer.routes[5].filters[0].conf: the filter "plain" takes no conf`,
		`:8: apiServer.routes[6].id: the handler "off" is disabled`,
		`:9: apiServer.routes[7].id: "number" is a int, which cannot handle requests`,
		"write the parameter {id} as :id", "* stands only at the end", "is not a media type", ":13: apiServer.routes[11].urlPath:",
		":15: apiServer.http.keyStoreOptions: a Java keystore",
	}
	lines := strings.Split(err.Error(), "\n")
	require.Len(t, lines, len(want), err)
	for i, line := range lines {
		assert.Contains(t, line, want[i])
	}
}

func TestMistakesThatShowOnlyOnceComponentsExist(t *testing.T) {
	_, err := fxtest.TryNew(t, compose(route{Path: "/code"}, nil), fxtest.Text(`apiServer.filters = [{name = stamp, conf.word = bad}]`+registries))
	assert.ErrorContains(t, err, `fxtest.Text:1: apiServer.filters[0].conf: the filter "stamp" refuses this: mind your language`)
	assert.Regexp(t, `helpers_test.go:\d+: route /code: set exactly one of Handler and HTTP`, err)
	assert.ErrorContains(t, err, "a part is nil")

	_, err = fxtest.TryNew(t, compose(), fxtest.With(fxserver.Provide("apiserver", func() route { return route{} })))
	assert.ErrorContains(t, err, `has no fxserver.Module("apiserver")`)
}

func TestARouteThatIsNeverReachedIsWarnedOf(t *testing.T) {
	s := build(t, `apiServer.routes = [
		{id = a, urlPath = "/*"}
		{id = a, urlPath = "/u/:id", method = GET}
		{id = b, urlPath = /u/me, method = GET}
		{id = b, urlPath = /u/you}
		{id = fixed, urlPath = "/f/*"}
		{id = b, urlPath = /f/x}
	], "registry:routes".fixed.main = fxkit.Fixed`+registries)
	warnings := s.Logged("never reached")
	require.Len(t, warnings, 2)
	assert.Equal(t, slog.LevelWarn, warnings[0].Level)
	assert.Contains(t, warnings[0].Message, "fxtest.Text:4: GET /u/me is never reached: GET /u/:id (fxtest.Text:3)")
	assert.Contains(t, warnings[1].Message, "fxtest.Text:7:")
}

func TestSwitchesAndReloads(t *testing.T) {
	var store fxconf.Memory
	table := func(routes string) {
		require.NoError(t, store.Set(json.RawMessage(`{"apiServer": {"routes": `+routes+`}}`)))
	}
	const ab, ba = `[{"id": "a", "urlPath": "/"}, {"id": "b", "urlPath": "/"}]`, `[{"id": "b", "urlPath": "/"}, {"id": "a", "urlPath": "/"}]`
	table(ab)
	s := site{fxtest.New(t, compose(), fxtest.Text(registries), fxtest.Config(fxconf.AddStore(&store)))}
	reload := func() error { return s.Config().Reload(t.Context()) }

	require.NoError(t, s.Server("").SetEnabled("a", false))
	assert.Equal(t, "b", s.ask("GET /"))
	table(`[{"id": "a", "urlPath": "/"}]`)
	require.NoError(t, reload())
	assert.Equal(t, "404", s.ask("GET /"), "it stays off")
	require.NoError(t, s.Server("").SetEnabled("a", true))
	require.ErrorContains(t, s.Server("").SetEnabled("b", true), `no route with the id "b"`)

	table(`[{"id": "b", "urlPath": "/"}, {"id": "nobody", "urlPath": "/"}]`)
	require.ErrorContains(t, reload(), `no handler is named "nobody"`)
	assert.Equal(t, "a", s.ask("GET /"))

	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			for range 500 {
				assert.Regexp(t, "^[ab]$", s.ask("GET /"))
			}
		})
	}
	for i := range 50 {
		table([]string{ab, ba}[i%2])
		require.NoError(t, reload())
	}
	clients.Wait()
	assert.Equal(t, "b", s.ask("GET /"))
	assert.Empty(t, s.Logged("need a restart"))
}

func TestBuiltInHandlers(t *testing.T) {
	s := build(t, `
		db { password = hunter2, host = h }
		apiServer.routes = [{id = log, urlPath = "/*"}, {id = alive, urlPath = /alive}, {id = ready, urlPath = /ready}, {id = tea, urlPath = /tea}, {id = conf, urlPath = /conf}]
		"registry:routes" {
			log { main = com.cloudentity.tools.vertx.server.api.routes.impl.AccessLogRoute, verticleConfig.logger = access }
			alive.main = fxkit.Alive, ready.main = fxkit.Ready, conf.main = fxkit.Config
			tea { main = fxkit.Fixed, verticleConfig { status = 418, headers.X-Kind = green, body.cups = 2 } }
		}`)
	s.expect(t, map[string]string{"GET /alive": `{"status":"up"}`, "GET /ready": `503 {"status":"down"}`, "GET /conf?path=nothing": "null"})
	s.Start()
	assert.JSONEq(t, `{"status":"up"}`, s.ask("GET /ready"))
	assert.JSONEq(t, `{"password": "***", "host": "h"}`, s.ask("GET /conf?path=db"))
	tea := s.send("GET /tea?token=XX", nil, "Referer", "http://a/?token=XX")
	assert.Equal(t, `418 {"cups":2} green`, brief(tea)+" "+tea.Header().Get("X-Kind"))
	require.Len(t, s.Logged("path=/tea"), 1)
	line := s.Logged("path=/tea")[0].String()
	assert.Regexp(t, "component=access .*sent=10 status=418", line)
	assert.NotContains(t, line, "XX")
}

func TestARouteThatOnlyPassesOn(t *testing.T) {
	s := build(t, `"registry:routes".next.main = fxkit.Next, "registry:filters".guard.main = Note
		apiServer { bodySizeLimit = 4, routes = [{id = next, urlPath = "/*"}, {id = next, urlPath = "/private/*", filters = [guard]}, {urlPath = /empty, filters = [guard], routes = []}] }`,
		route{Path: "/private/x", Handler: say("x")}, route{Path: "/large", BodyLimit: 100, Handler: say("large")})
	assert.Equal(t, "guard x", s.ask("GET /private/x"))
	assert.Equal(t, "large", brief(s.send("POST /large", strings.NewReader("12345"))))
	assert.Equal(t, "413", brief(s.send("POST /private/x", strings.NewReader("12345"))))
	assert.Len(t, s.Logged("the group /empty has no routes"), 1)
}

func TestAReloadCannotRouteToANewEntry(t *testing.T) {
	var store fxconf.Memory
	require.NoError(t, store.Set(map[string]any{}))
	app := fxtest.New(t, compose(), fxtest.Config(fxconf.AddStore(&store)))
	require.NoError(t, store.Set(json.RawMessage(`{"registry:routes": {"new": {"main": "Say"}}, "apiServer": {"routes": [{"id": "new", "urlPath": "/"}]}}`)))
	assert.ErrorContains(t, app.Config().Reload(t.Context()), `"new" has been added since the start; deploying it needs a restart`)
}
