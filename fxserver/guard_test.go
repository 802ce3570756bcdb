package fxserver_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxtest"
)

func readBody(c *gin.Context) error {
	_, err := fxserver.Body(c)
	return err
}

// inflate stands for a filter that unpacks a body: each byte becomes a hundred.
func inflate(c *gin.Context) error {
	data, err := fxserver.Body(c)
	c.Request.Body = io.NopCloser(bytes.NewReader(bytes.Repeat(data, 100)))
	return err
}

func composeGuards(conf *fxconf.Config) fx.Option {
	handler := func(name string, fn gin.HandlerFunc) fxregistry.Definition {
		return fxregistry.Define(name, func() gin.HandlerFunc { return fn })
	}
	return fx.Options(fxserver.Module("apiServer"), fxregistry.Module(conf, fxserver.Definitions(), auth.Definitions(), filters.Definitions(),
		handler("Read", fxserver.Handle(readBody)), handler("Inflate", fxserver.Handle(inflate)),
		handler("Pass", pass("")), handler("Move", func(c *gin.Context) { fxserver.Reroute(c, "/y") })))
}

// guardedConfig has a server whose section holds the given keys.
func guardedConfig(keys string) string {
	return fmt.Sprintf(`{
		"registry:routes": {"read": {"main": "Read"}, "pass": {"main": "Pass"}, "move": {"main": "Move"}, "next": {"main": "fxkit.Next"}},
		"registry:filters": {"read": {"main": "Read"}, "inflate": {"main": "Inflate"}, "key": {"main": "fxkit.APIKeyAuth"},
			"admin": {"main": "fxkit.Authorize"}, "rate": {"main": "fxkit.RateLimit"}, "csrf": {"main": "fxkit.CSRF"}},
		"registry:auth": {"users": {"main": "fxkit.Users"}},
		"users": {"ada": {"apiKeyHashes": ["%x"], "authorities": ["admin"]}, "eve": {"apiKeyHashes": ["%x"]}},
		"admin": {"allOf": ["admin"]},
		"apiServer": {"http": {"bodyTimeout": "250ms", "decompressionSupported": true}, %s}}`,
		sha256.Sum256([]byte("ada")), sha256.Sum256([]byte("eve")), keys)
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

// post is the text of a request for /x.
func post(body string, headers ...string) string {
	if !strings.Contains(strings.Join(headers, ""), "Content-Length") {
		headers = append(headers, fmt.Sprint("Content-Length: ", len(body)))
	}
	return "POST /x HTTP/1.1\r\nHost: x\r\nConnection: close\r\n" + strings.Join(headers, "\r\n") + "\r\n\r\n" + body
}

func postChunked(body string) string {
	return fmt.Sprintf("POST /x HTTP/1.1\r\nHost: x\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)
}

func (s site) status(t *testing.T, request string) (status int) {
	_, err := fmt.Sscanf(s.raw(t, request), "HTTP/1.1 %d", &status)
	require.NoError(t, err)
	return status
}

// A place holds filters and a limit of 100 bytes where its keys have %s.
type place struct {
	name, keys string
	admitted   int
}

func places() []place {
	return []place{
		{"server", `%s, "routes": [{"id": "read", "urlPath": "/x"}]`, http.StatusOK},
		{"group", `"routes": [{%s, "routes": [{"id": "read", "urlPath": "/x"}]}]`, http.StatusOK},
		{"route", `"routes": [{"id": "read", "urlPath": "/x", %s}]`, http.StatusOK},
		{"guard", `"routes": [{"id": "next", "urlPath": "/*", %s}, {"id": "read", "urlPath": "/x"}]`, http.StatusOK},
		{"after Next", `"routes": [{"id": "pass", "urlPath": "/*"}, {"id": "read", "urlPath": "/x", %s}]`, http.StatusOK},
		{"after Reroute", `"routes": [{"id": "move", "urlPath": "/x"}, {"id": "read", "urlPath": "/y", %s}]`, http.StatusOK},
		{"404", `%s`, http.StatusNotFound},
	}
}

// A guard admits its first request, and refuses its second from then on.
type guard struct {
	name, filters     string
	admitted, refused string
	refusal           int
}

func guards() []guard {
	most, tooMuch, zipped := strings.Repeat("x", 100), strings.Repeat("x", 101), "Content-Encoding: gzip"
	return []guard{
		{"declared size", `["read"]`, post(most), post(tooMuch), 413},
		{"chunked size", `["read"]`, postChunked(most), postChunked(tooMuch), 413},
		{"decompressed size", `["read"]`, post(gzipped(most), zipped), post(gzipped(tooMuch), zipped), 413},
		{"replaced size", `["inflate", "read"]`, post("x"), post("xx"), 413},
		{"time", `["read"]`, post("xx"), post("x", "Content-Length: 2"), 408},
		{"authentication", `["key"]`, post("", "X-Api-Key: eve"), post("x", "Content-Length: 2"), 401},
		{"authority", `["key", {"name": "admin", "conf": {}}]`, post("", "X-Api-Key: ada"), post("", "X-Api-Key: eve"), 403},
		{"origin", `["csrf"]`, post(""), post("", "Origin: https://other.example"), 403},
		{"rate", `[{"name": "rate", "conf": {"requests": 1, "per": "1h"}}]`, post(""), post(""), 429},
	}
}

// badReloads holds, for each kind, the text to replace, its replacement, and a part of the error.
func badReloads(g guard) map[string][3]string {
	list := `"filters": ` + g.filters
	return map[string][3]string{
		"misspelled section":    {`"apiServer"`, `"apiServr"`, `is "apiServr" misspelled?`},
		"null section":          {`"apiServer":`, `"apiServer": null, "other":`, "the server has no section"},
		"unresolved section":    {`"apiServer":`, `"apiServer": "$ref:nothing", "other":`, "$ref:nothing is not set"},
		"misspelled key":        {list, `"filtres": ` + g.filters, `did you mean "filters"?`},
		"unresolved list":       {list, `"filters": "$ref:nothing"`, "$ref:nothing is not set"},
		"unresolved module":     {list, `"filters": {"a": "$env:FXKIT_UNSET:array"}`, "$FXKIT_UNSET is not set"},
		"unresolved conf":       {list, `"filters": ["key", {"name": "admin", "conf": "$ref:nothing"}]`, "$ref:nothing is not set"},
		"unresolved authority":  {list, `"filters": ["key", {"name": "admin", "conf": {"allOf": "${nothing}"}}]`, "${nothing} is not set"},
		"unresolved limit":      {`"bodySizeLimit": 100`, `"bodySizeLimit": "$ref:nothing"`, "$ref:nothing is not set"},
		"unresolved rule":       {`{"allOf": ["admin"]}`, `{"allOf": "$ref:nothing"}`, "$ref:nothing is not set"},
		"unknown filter":        {list, `"filters": ["kye"]`, `no filter is named "kye"`},
		"unmet need":            {list, `"filters": ["admin"]`, "needs a user"},
		"misspelled registry":   {`"registry:filters"`, `"registry:filtres"`, "no longer deploys it"},
		"unknown component":     {`"fxkit.Authorize"`, `"fxkit.Authorise"`, `did you mean "fxkit.Authorize"?`},
		"lost section":          {`"fxkit.Authorize"`, `"fxkit.Authorize", "configPath": "admn"`, "nothing is set at admn"},
		"nullified rule":        {`{"allOf": ["admin"]}`, `{"_nullify": true, "allOf": "$ref:nothing"}`, "$ref:nothing is not set"},
		"empty rule":            {list, `"filters": ["key", {"name": "admin", "conf": {"allOf": []}}]`, "allOf is empty"},
		"invalid http":          {`"250ms"`, `"soon"`, "bodyTimeout"},
		"unresolved protection": {`"http": {`, `"http": {"clientAuth": "$ref:nothing", `, "$ref:nothing is not set"},
	}
}

func TestEachGuardHoldsAtEachPlaceAndThroughEachBadReload(t *testing.T) {
	t.Parallel()
	for _, p := range places() {
		for _, g := range guards() {
			t.Run(p.name+"/"+g.name, func(t *testing.T) {
				t.Parallel()
				config := guardedConfig(fmt.Sprintf(p.keys, `"bodySizeLimit": 100, "filters": `+g.filters))
				var store fxconf.Memory
				require.NoError(t, store.Set(json.RawMessage(config)))
				s := site{fxtest.Start(t, composeGuards, fxtest.Config(fxconf.AddStore(&store)))}
				reload := func(from, to string) error {
					require.Contains(t, config, from)
					require.NoError(t, store.Set(json.RawMessage(strings.Replace(config, from, to, 1))))
					return s.Config().Reload(t.Context())
				}

				assert.Equal(t, p.admitted, s.status(t, g.admitted))
				assert.Equal(t, g.refusal, s.status(t, g.refused))
				for kind, bad := range badReloads(g) {
					require.ErrorContains(t, reload(bad[0], bad[1]), bad[2], kind)
				}
				assert.Equal(t, g.refusal, s.status(t, g.refused), "after the bad reloads")
				require.NoError(t, reload(`"apiServer": {`, `"apiServer": {"prependRoutes": [{"id": "read", "urlPath": "/new"}], `))
				assert.Equal(t, "read", s.Server("").Routes()[0].ID)
				assert.Equal(t, g.refusal, s.status(t, g.refused), "after an unrelated reload")
			})
		}
	}
}

func TestWhatAReloadRefusesAStartRefusesToo(t *testing.T) {
	g := guards()[0]
	config := guardedConfig(`"bodySizeLimit": 100, "filters": ` + g.filters)
	for kind, bad := range badReloads(g) {
		if kind == "misspelled section" || kind == "null section" { // fxtest lets a server do without one
			continue
		}
		_, err := fxtest.TryNew(t, composeGuards, fxtest.Text(strings.ReplaceAll(strings.Replace(config, bad[0], bad[1], 1), `"${nothing}"`, `"$ref:nothing"`)))
		assert.Error(t, err, kind)
	}
}

func TestOptionalReferencesAndDisabledRoutesMayBeUnset(t *testing.T) {
	s := site{fxtest.New(t, composeGuards, fxtest.Text(guardedConfig(`"filters": "$ref:?nothing", "basePath": "$env:FXKIT_UNSET", "disabledRoutes": ["off"],
		"routes": [{"routes": [{"id": "off", "urlPath": "/x", "filters": "$ref:nothing"}, {"id": "read", "urlPath": "/x"}]}]`)))}
	assert.Equal(t, http.StatusOK, s.send("GET /x", nil).Code)
}

func TestAGuardsEntryMustLeadToItsSection(t *testing.T) {
	for descriptor, want := range map[string]string{
		`"configPath": "admn"`:                          "nothing is set at admn",
		`"options": {"config": {"configPath": "admn"}}`: "nothing is set at admn",
		`"configPath": "$ref:admn"`:                     "$ref:admn is not set",
		`"verticleConfig": "$ref:admn"`:                 "$ref:admn is not set",
	} {
		config := strings.Replace(guardedConfig(`"filters": ["key", "admin"]`), `"fxkit.Authorize"`, `"fxkit.Authorize", `+descriptor, 1)
		_, err := fxtest.TryNew(t, composeGuards, fxtest.Text(config))
		assert.ErrorContains(t, err, want)
	}
}

func TestAChangedConfMakesANewFilter(t *testing.T) {
	var store fxconf.Memory
	allow := func(requests int) {
		keys := fmt.Sprintf(`"filters": [{"name": "rate", "conf": {"requests": %d, "per": "1h"}}]`, requests)
		require.NoError(t, store.Set(json.RawMessage(guardedConfig(keys))))
	}
	allow(1)
	s := site{fxtest.New(t, composeGuards, fxtest.Config(fxconf.AddStore(&store)))}
	assert.Equal(t, "404 429", s.ask("GET /")+" "+s.ask("GET /"))
	allow(2)
	require.NoError(t, s.Config().Reload(t.Context()))
	assert.Equal(t, "404 404 429", s.ask("GET /")+" "+s.ask("GET /")+" "+s.ask("GET /"))
}

func TestAGroupKeepsItsFilterWhenAnotherIsPutBeforeIt(t *testing.T) {
	var store fxconf.Memory
	group := func(path string, requests int) string {
		return fmt.Sprintf(`{"filters": [{"name": "rate", "conf": {"requests": %d, "per": "1h"}}], "routes": [{"id": "read", "urlPath": %q}]}`, requests, path)
	}
	require.NoError(t, store.Set(json.RawMessage(guardedConfig(`"routes": [`+group("/x", 1)+`]`))))
	s := site{fxtest.New(t, composeGuards, fxtest.Config(fxconf.AddStore(&store)))}
	s.ask("GET /x")
	require.NoError(t, store.Set(json.RawMessage(guardedConfig(`"routes": [`+group("/y", 5)+`, `+group("/x", 1)+`]`))))
	require.NoError(t, s.Config().Reload(t.Context()))
	assert.Equal(t, "429", s.ask("GET /x"))
}

func TestAnAuthFilterThatNothingUsesIsWarnedOf(t *testing.T) {
	var store fxconf.Memory
	use := func(list string) {
		config := strings.Replace(guardedConfig(`"filters": `+list), "{", `{"other": {"filters": ["key"]},`, 1)
		require.NoError(t, store.Set(json.RawMessage(config)))
	}
	use(`["key", "admin"]`)
	app := fxtest.Start(t, composeGuards, fxtest.Config(fxconf.AddStore(&store)), fxtest.With(fxserver.Module("other")))
	assert.Empty(t, app.Logged("guards nothing"))

	use(`[]`)
	for range 2 {
		require.NoError(t, app.Config().Reload(t.Context()))
	}
	warnings := app.Logged("guards nothing")
	require.Len(t, warnings, 1, "once, and not for the one that the other server uses")
	assert.Contains(t, warnings[0].Message, "registry:filters.admin")

	assert.Len(t, fxtest.Start(t, composeGuards, fxtest.Text(guardedConfig(`"filters": []`))).Logged("guards nothing"), 2)
}

func TestAGuardChangesNothingButTheGuarding(t *testing.T) {
	s := build(t, "apiServer.bodySizeLimit = 4",
		route{Path: "/users/:id", Filters: []filter{{Handler: note("guard")}}, Handler: fxserver.Next},
		route{Methods: []string{"DELETE"}, Path: "/users/:id", Handler: fxserver.Next},
		route{Methods: []string{"PUT"}, Path: "/users/:id", BodyLimit: 8, Handler: count},
	)
	res := s.send("POST /users/1", nil)
	assert.Equal(t, "405 PUT", brief(res)+" "+res.Header().Get("Allow"))
	assert.Equal(t, "405", s.ask("DELETE /users/1"))
	assert.Equal(t, http.StatusOK, s.send("PUT /users/1", strings.NewReader("12345678")).Code)
	assert.Equal(t, "413", brief(s.send("PUT /users/1", strings.NewReader("123456789"))))
	assert.Empty(t, s.Logged("never reached"))
}

func TestAPatternWorksAsWrittenOrIsRefused(t *testing.T) {
	s := build(t, "",
		route{Path: "/my%20docs/*", Handler: say("open")}, route{Path: "/a%2Fb/%3Ac", Handler: say("slash")},
		route{Path: "/caf%C3%A9-:n", Handler: say("mixed")}, route{Path: "/100%", Handler: say("percent")},
		route{Path: `/(x|y%20z)/[%20a]+`, Regex: true, Handler: say("regex")},
		route{Path: "/six", Host: "::1", Handler: say("six")}, route{Path: "/files/.*", Handler: say("dot")},
	)
	s.expect(t, map[string]string{
		"GET /my%20docs/a": "open *=/a", "GET /a/b/:c": "slash", "GET /a/b/d": "404", "GET /caf%C3%A9-1": "mixed n=1", "GET /100%25": "percent",
		"GET /y%20z/2a": "regex param0=y z", "GET http://[::1]:80/six": "six",
	})
	assert.Len(t, s.Logged("matches only names that begin with a dot"), 1)

	for want, bad := range map[string][]route{
		"has no type or expression": {{Path: "/:id::integer"}, {Path: `/:id(\d+)`}, {Path: "/:id<int>"}},
		"as :id":                    {{Path: "/{id}.json"}, {Path: "/<int:id>"}},
		"nothing separates":         {{Path: "/:id:activate"}},
		"with a space":              {{Path: "/admin/* "}},
		"control character":         {{Path: "/a%0Ab"}},
		"never match":               {{Path: "/a/%2e%2e"}},
		"a scheme and a host":       {{Path: "https://shop.example/a"}},
		"starts with /":             {{Path: "^admin/.*", Regex: true}, {Path: "(a|b)/.*", Regex: true}},
		"without a scheme":          {{Host: "https://shop.example"}, {Host: "a.example, b.example"}},
		"xn--":                      {{Host: "bücher.example"}},
		"are not like":              {{Consumes: []string{"text/plain; what"}}},
	} {
		for _, r := range bad {
			r.Handler = fxserver.Next
			_, err := fxtest.TryNew(t, compose(r))
			assert.ErrorContains(t, err, want, "%+v", r)
		}
	}
	_, err := fxtest.TryNew(t, compose(fxserver.Failure{Status: []int{4}, Handler: say("")}))
	assert.ErrorContains(t, err, "no failure has the status 4")
}
