package fxserver_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxserver"
)

func TestPatternsThatGinAloneRefuses(t *testing.T) {
	build(t, "",
		route{Path: "/u/:id", Handler: say("user")},
		route{Path: "/u/:name/x", Handler: say("x")},
		route{Path: "/u/me", Handler: say("never")},
		route{Path: "/p/x/", Handler: say("exact")},
		route{Path: "/p/*", Handler: say("prefix")},
		route{Path: "/files/*rest", Handler: say("named")},
		route{Path: "/img*", Handler: say("stem")},
		route{Path: `/report/:from-:to.csv`, Handler: say("mixed")},
		route{Path: `/jobs\:run`, Handler: say("colon")},
		route{Path: `/v(\d+)/(?P<word>[a-z]+)`, Regex: true, Handler: say("regex")},
		route{Path: "/late", Handler: say("second")},
		route{Path: "/late", Order: -1, Handler: say("first")},
		route{Path: "/std/:id", HTTP: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.PathValue("id")) })},
	).expect(t, map[string]string{
		"GET /u/7": "user id=7", "GET /u/7/": "user id=7", "GET /u/me": "user id=me", "GET /u/a%20b/x": "x name=a b", "GET /u": "404",
		"GET /p/x": "exact", "GET /p/x//": "exact", "GET /p/x/y/": "prefix *=/x/y/", "GET /p": "prefix *=/", "GET /px": "404",
		"GET /files/a/b": "named rest=/a/b", "GET /img2/a": "stem *=/img2/a",
		"GET /report/1-2.csv": "mixed from=1 to=2", "GET /report/1.csv": "404", "GET /jobs:run": "colon",
		"GET /v2/abc": "regex param0=2 param1=abc word=abc", "GET /v2/abc/d": "404", "GET /x/v2/abc": "404",
		"GET /late": "first", "GET /std/9": "9", "GET /u/%00": "400",
	})
}

func TestMethods(t *testing.T) {
	s := build(t, "",
		route{Path: "/*", Handler: pass("all")},
		route{Methods: []string{"get"}, Path: "/a", Handler: say("get")},
		route{Methods: []string{"PUT", "POST"}, Path: "/a", Handler: say("write")},
	)
	s.expect(t, map[string]string{"GET /a": "all get", "HEAD /a": "all get", "POST /a": "all write", "DELETE /a": "405", "DELETE /b": "404"})
	assert.Equal(t, "GET, HEAD, POST, PUT", s.send("DELETE /a", nil).Header().Get("Allow"))
}

func TestContentNegotiation(t *testing.T) {
	negotiated := func(c *gin.Context) { say(fxserver.Negotiated(c))(c) }
	s := build(t, "",
		route{Path: "/in", Consumes: []string{"*/json"}, Handler: say("json")},
		route{Path: "/in", Consumes: []string{"text/*"}, Handler: say("text")},
		route{Path: "/out", Produces: []string{"application/json", "text/html"}, Handler: negotiated},
		route{Path: "/out", Produces: []string{"image/*"}, Handler: negotiated},
	)
	for contentType, want := range map[string]string{"Application/JSON; charset=utf-8": "json", "text/csv": "text", "image/png": "415", "": "415"} {
		assert.Equal(t, want, brief(s.send("POST /in", strings.NewReader("x"), "Content-Type", contentType)), contentType)
	}
	for accept, want := range map[string]string{
		"": "application/json", "*/*": "application/json", "text/*": "text/html", "*/*, text/html": "text/html",
		"application/json;q=0.5, text/html;q=0.9": "text/html", "*/*, application/json;q=0": "text/html",
		"image/png": "image/png", "video/mp4": "406", "text/html;q=0": "406",
	} {
		assert.Equal(t, want, s.ask("GET /out", "Accept", accept), accept)
	}
	assert.Equal(t, []string{"Accept"}, s.send("GET /out", nil).Header()["Vary"])
}

func TestVirtualHosts(t *testing.T) {
	build(t, "",
		route{Host: "API.example.com", Path: "/", Handler: say("api")},
		group{Host: "*.example.com", Parts: parts{route{Path: "/", Handler: say("tenant")}}},
		route{Path: "/", Handler: say("other")},
	).expect(t, map[string]string{
		"GET http://api.example.com.:8080/": "api", "GET http://a.example.com/": "tenant", "GET http://example.com/": "other", "GET http://[::1]:80/": "other",
	})
}

func TestGroupsMountBelowParametersAndFilterOnce(t *testing.T) {
	pattern := func(c *gin.Context) { say(fxserver.Pattern(c) + " " + c.FullPath())(c) }
	build(t, "apiServer.basePath = /api",
		filter{Handler: note("late"), Order: 1}, filter{Handler: note("server")},
		group{Path: "/shops/:shop", Parts: parts{
			route{Path: "/*", Filters: []filter{{Handler: note("own")}}, Handler: pass("first")},
			group{Path: "items", Parts: parts{filter{Handler: note("inner")}, route{Path: "/:item", Handler: pattern}}},
			route{Path: `/(\d+)`, Regex: true, Handler: say("regex")},
			filter{Handler: note("outer")},
		}},
	).expect(t, map[string]string{
		"GET /api/shops/1/items/2": "server late outer own first inner /api/shops/:shop/items/:item /api/shops/:shop/items/:item shop=1 item=2",
		"GET /api/shops/1/3":       "server late outer own first regex shop=1 param0=3",
		"GET /shops/1/3":           "404",
	})
}

func TestGinMiddlewareWrapsEveryAnswer(t *testing.T) {
	var seen []string
	around := func(c *gin.Context) {
		c.Next()
		seen = append(seen, fmt.Sprint(c.Writer.Status(), c.GetStringSlice("trail")))
	}
	s := build(t, "", filter{Handler: around},
		route{Methods: []string{"GET"}, Path: "/a", Handler: pass("one")},
		route{Methods: []string{"GET"}, Path: "/a", Filters: []filter{{Handler: note("two")}}, Handler: func(c *gin.Context) { c.Status(http.StatusAccepted) }},
		route{Path: "/private", Filters: []filter{{Handler: gin.BasicAuth(gin.Accounts{"u": "p"})}}, Handler: say("in")},
	)
	for _, request := range []string{"GET /a", "PUT /a", "GET /b", "GET /private"} {
		s.ask(request)
	}
	assert.Equal(t, []string{"202 [one two]", "405 []", "404 []", "401 []"}, seen)
}

func TestPassingOnIsNotLimitedByGinsChain(t *testing.T) {
	var all parts
	for range 200 {
		all = append(all, route{Path: "/*", Handler: pass("x")})
	}
	assert.Equal(t, strings.Repeat("x ", 200)+"end", build(t, "", append(all, route{Path: "/", Handler: say("end")})...).ask("GET /"))
}

func TestReroute(t *testing.T) {
	s := build(t, "", filter{Handler: note("server")},
		route{Path: "/old/:id", Handler: func(c *gin.Context) { fxserver.RerouteAs(c, "GET", "/new/"+c.Param("id")+"?q=2") }},
		route{Methods: []string{"GET"}, Path: "/new/:n", Filters: []filter{{Handler: note("guard")}}, Handler: func(c *gin.Context) { say(c.Query("q"))(c) }},
		route{Path: "/loop", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/loop") }},
		route{Path: "/lost", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/nowhere") }},
	)
	s.expect(t, map[string]string{"POST /old/5?q=1": "server guard 2 n=5", "GET /loop": "500", "GET /lost": "404"})
	assert.Len(t, s.Logged("rerouted more than 10 times"), 1)
}

func TestLanguages(t *testing.T) {
	s := build(t, "", route{Path: "/", Handler: func(c *gin.Context) { say(fmt.Sprint(fxserver.Languages(c)))(c) }})
	assert.Equal(t, "[da en-GB en]", s.ask("GET /", "Accept-Language", "en;q=0.7, !!, en-gb;q=0.8, da, fr;q=0"))
}

func TestNoSpellingOfAPathGetsPastAPrefixFilter(t *testing.T) {
	guard := func(c *gin.Context) { fxserver.Fail(c, fxserver.Errorf(http.StatusForbidden, "no")) }
	// The last route stands for a file server, which goes by the request's own path.
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.URL.EscapedPath()) })
	s := build(t, "",
		route{Path: "/admin/*", Filters: []filter{{Handler: guard}}, Handler: pass("")},
		route{Path: "/admin/secret", Handler: say("LEAK")},
		route{Path: `/(admin|root)/.*`, Regex: true, Handler: say("LEAK")},
		route{Path: "/*", HTTP: echo},
	)
	for _, path := range strings.Fields(`/admin /admin/ //admin/secret /admin//secret /./admin/secret /x/../admin/secret /../admin/secret
		/%61dmin/secret /admin%2fsecret /x/%2e%2e/admin/secret /x%2F..%2Fadmin/secret /admin/secret/. /admin/secret/x/.. http://other//admin/secret`) {
		assert.Equal(t, "403", s.ask("GET "+path), path)
	}
	pieces := strings.Fields("/ / / / admin admin secret . .. %2f %2F %2e %61dmin x %252e %5c ; %20")
	random, guarded := rand.New(rand.NewPCG(1, 2)), 0
	for range 20_000 {
		path := "/"
		for range random.IntN(9) {
			path += pieces[random.IntN(len(pieces))]
		}
		if got := s.ask("GET " + path); got == "403" {
			guarded++
		} else {
			assert.NotRegexp(t, `(?i)LEAK|^/admin(/|$)|//|/\.\.?(/|$)|%2[ef]|^\d`, got, path)
		}
	}
	assert.Greater(t, guarded, 500)
}
