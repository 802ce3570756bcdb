package fxserver_test

import (
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
)

func setHeaders(pairs ...string) gin.HandlerFunc {
	return func(c *gin.Context) {
		for _, pair := range pairs {
			name, value, _ := strings.Cut(pair, ": ")
			c.Writer.Header().Add(name, value)
		}
	}
}

func TestAFailureKeepsOnlyTheHeadersThatSuitIt(t *testing.T) {
	failure := &fxserver.Error{Status: 409, Header: http.Header{"set-cookie": {"b=2"}, "Vary": {"Origin", "Cookie"}, "X-Reason": {"late"}}}
	s := build(t, "",
		route{Path: "/", Handler: failWith(failure), Filters: []filter{{Handler: setHeaders(
			"Cache-Control: public, max-age=60", "CDN-Cache-Control: max-age=60", "Expires: 0", "Content-Encoding: br", "ETag: x", "Content-Disposition: attachment",
			"Set-Cookie: a=1", "Vary: Origin", "X-Reason: early", "X-Frame-Options: DENY")}}},
		route{Path: "/private", Handler: failWith(failure), Filters: []filter{{Handler: setHeaders("Cache-Control: no-store")}}},
	)
	assert.Equal(t, http.Header{
		"Content-Type": {"application/problem+json"}, "Set-Cookie": {"a=1", "b=2"}, "Vary": {"Origin", "Cookie"}, "X-Reason": {"late"}, "X-Frame-Options": {"DENY"},
	}, s.send("GET /", nil).Header())
	assert.Equal(t, "no-store", s.send("GET /private", nil).Header().Get("Cache-Control"))
}

type gzipWriter struct {
	gin.ResponseWriter
	packer *gzip.Writer
}

func (w *gzipWriter) Write(p []byte) (int, error)       { return w.packer.Write(p) }
func (w *gzipWriter) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

// compressing works as gin's usual middleware does.
func compressing(c *gin.Context) {
	w := &gzipWriter{c.Writer, gzip.NewWriter(c.Writer)}
	defer func() { _ = w.packer.Close() }()
	c.Header("Content-Encoding", "gzip")
	c.Writer = w
	c.Next()
}

func TestEveryAnswerIsReadableBehindACompressingFilter(t *testing.T) {
	inner := parts{
		filter{Handler: compressing},
		route{Path: "/page", Handler: say("page")},
		route{Path: "/fail", Handler: failWith(io.EOF)},
		route{Path: "/panic", Handler: func(*gin.Context) { panic("no") }},
		route{Path: "/refused", Filters: []filter{{Handler: func(*gin.Context) { panic("no") }}}, Handler: say("")},
		route{Path: "/moved", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/page") }},
		route{Path: "/passed", Handler: fxserver.Next},
		route{Path: "/recorded", Filters: []filter{{Handler: func(c *gin.Context) { _ = c.Error(io.EOF); c.Abort() }}}, Handler: say("")},
	}
	for _, all := range []parts{inner, {group{Parts: inner}}} {
		s := start(t, "", all...)
		for path, want := range map[string]string{"/page": "page", "/fail": `"status":500`, "/panic": `"status":500`, "/refused": `"status":500`, "/moved": "page", "/passed": `"status":404`, "/recorded": `"status":500`} {
			_, text := s.Get(path)
			assert.Contains(t, text, want, path)
			assert.NotContains(t, text, "\x1f\x8b", path)
		}
	}
}

// statusLog notes each status that it is told.
type statusLog struct {
	gin.ResponseWriter
	told *[]int
}

func (w statusLog) WriteHeader(status int) {
	*w.told = append(*w.told, status)
	w.ResponseWriter.WriteHeader(status)
}

func TestOnlyTheFinalStatusIsWritten(t *testing.T) {
	var told []int
	s := build(t, "",
		filter{Handler: func(c *gin.Context) { c.Writer = statusLog{c.Writer, &told} }},
		route{Path: "/moved", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/nothing") }},
		route{Path: "/page", Handler: say("page")},
		route{Path: "/fail/:how", Handler: failWith(io.EOF)},
		fxserver.Failure{Path: "/fail/mapped", Handler: func(c *gin.Context) { c.String(418, "mapped") }},
		fxserver.Failure{Path: "/fail/mended", Handler: func(c *gin.Context) { fxserver.Reroute(c, "/page") }},
		fxserver.Failure{Path: "/fail/kept", Handler: func(*gin.Context) {}},
	)
	for path, want := range map[string]int{"/moved": 404, "/fail/mapped": 418, "/fail/mended": 200, "/fail/kept": 500} {
		told = nil
		assert.Equal(t, want, s.send("GET "+path, nil).Code, path)
		assert.Equal(t, []int{want}, told, path)
	}
}

func TestAGroupsFiltersRunOnceButNoRerouteGetsRoundThem(t *testing.T) {
	toPath := func(c *gin.Context) { fxserver.Reroute(c, c.Query("to")) }
	owner := func(c *gin.Context) {
		note("check " + c.Param("shop"))(c)
		if c.Param("shop") == "theirs" {
			fxserver.Fail(c, fxserver.Errorf(403, "no"))
		}
	}
	s := build(t, "",
		group{Path: "/:shop", Parts: parts{filter{Handler: owner}, route{Path: "/go", Handler: toPath}, route{Path: "/page", Handler: say("page")}}},
		fxserver.Failure{Path: "/theirs/go", Handler: toPath},
	)
	s.expect(t, map[string]string{
		"GET /mine/go?to=/mine/page": "check mine page shop=mine", "GET /mine/go?to=/theirs/page": "403", "GET /theirs/go?to=/theirs/page": "403",
	})
}

func TestAGroupsFiltersRunAgainWhereTheirWorkWouldBeLost(t *testing.T) {
	runs := 0
	s := build(t, "",
		route{Path: "/app/missing", Handler: func(c *gin.Context) {
			fxserver.Next(c)
			fxserver.Reroute(c, "/app/page")
		}},
		group{Path: "/app", Parts: parts{
			filter{Handler: func(*gin.Context) { runs++ }},
			route{Path: "/page", Handler: say("page")},
			route{Path: "/missing", Handler: func(*gin.Context) {}},
			route{Path: "/as/:method", Handler: func(c *gin.Context) { fxserver.RerouteAs(c, c.Param("method"), "/app/page") }},
		}},
	)
	for request, want := range map[string]int{"GET /app/missing": 2, "GET /app/as/POST": 2, "POST /app/as/GET": 1} {
		runs = 0
		assert.Equal(t, "page", s.ask(request))
		assert.Equal(t, want, runs, request)
	}
}

func TestARerouteIsNoCompressingFilter(t *testing.T) {
	s := build(t, "", filter{Handler: note("")}, route{Path: "/a", Handler: func(c *gin.Context) {
		c.Header("Content-Encoding", "gzip")
		fxserver.Reroute(c, "/a.gz")
	}})
	assert.Empty(t, s.send("GET /a", nil).Header().Get("Content-Encoding"))
}

func TestAStreamsHeaderIsNotHeldBackByCompression(t *testing.T) {
	heard := make(chan struct{})
	s := start(t, "apiServer.http.compressionSupported = true", route{Path: "/", Handler: func(c *gin.Context) {
		c.Writer.Flush()
		select {
		case <-heard:
			say("late")(c)
		case <-c.Request.Context().Done():
		}
	}})
	res, err := s.Client().Get(s.URL())
	require.NoError(t, err)
	defer func() { _ = res.Body.Close() }()
	close(heard)
	text, _ := io.ReadAll(res.Body)
	assert.Equal(t, "late", string(text))
}

func TestACompressedBodyHasItsOwnETag(t *testing.T) {
	content := strings.Repeat("0123456789", 1000)
	s := start(t, "apiServer.http.compressionSupported = true", route{Path: "/", Handler: func(c *gin.Context) {
		c.Header("ETag", `"v1"`)
		http.ServeContent(c.Writer, c.Request, "a.txt", time.Time{}, strings.NewReader(content))
	}})
	ask := func(headers ...string) string {
		res := s.Send("GET", "/", "", headers...)
		return res.Status[:4] + res.Header.Get("ETag")
	}
	const gzip, plain = "Accept-Encoding: gzip", "Accept-Encoding: identity"
	assert.Equal(t, `200 "v1"`, ask(plain))
	assert.Equal(t, `200 "v1~gzip"`, ask(gzip))
	assert.Equal(t, `200 "v1~zstd"`, ask("Accept-Encoding: zstd"))
	assert.Equal(t, `304 "v1~gzip"`, ask(gzip, `If-None-Match: "v0", "v1~gzip"`))
	assert.Equal(t, `304 "v1"`, ask(gzip, `If-None-Match: "v1"`))
	assert.Equal(t, `200 "v1"`, ask(plain, `If-None-Match: "v1~gzip"`))
	assert.Equal(t, `200 "v1~gzip"`, ask(gzip, `If-Match: "v1~gzip"`))
	assert.Equal(t, `200 "v1~gzip"`, ask(gzip, "Range: bytes=20-", `If-Range: "v1~gzip"`))
	assert.Equal(t, `206 "v1"`, ask(gzip, "Range: bytes=20-", `If-Range: "v1"`))
}

func TestAnswersEndTheirConnectionsDuringStopDelay(t *testing.T) {
	t.Parallel()
	s := start(t, "apiServer.http.stopDelay = 1s", route{Path: "/", Handler: say("hi")})
	require.False(t, s.Send("GET", "/", "").Close)
	stopped := make(chan error)
	go func() { stopped <- s.TryStop() }()
	assert.Eventually(t, func() bool { return s.send("GET /", nil).Header().Get("Connection") == "close" }, 5*time.Second, time.Millisecond)
	assert.False(t, s.Supervisor().Readiness(context.Background()).OK)
	require.NoError(t, <-stopped)
}
