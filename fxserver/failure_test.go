package fxserver_test

import (
	"errors"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
)

func TestErrorsBecomeAnswers(t *testing.T) {
	s := build(t, "",
		route{Path: "/plain", Handler: fxserver.Handle(func(*gin.Context) error { return errors.New("secret cause") })},
		route{Path: "/recorded", Handler: func(c *gin.Context) { _ = c.Error(fxserver.Errorf(http.StatusGone, "gone")) }},
		route{Path: "/wrapped", Handler: failWith(fmt.Errorf("load: %w", fxserver.Errorf(http.StatusConflict, "order %d exists", 7)))},
		route{Path: "/gateway", Handler: failWith(fxserver.Errorf(http.StatusBadGateway, "secret cause"))},
		route{Path: "/body", Handler: failWith(&fxserver.Error{Status: http.StatusTooManyRequests, Header: http.Header{"retry-after": {"5"}}, Body: gin.H{"code": "Slow"}})},
		route{Path: "/moved", Handler: failWith(fxserver.Redirect(http.StatusSeeOther, "/there"))},
	)
	s.expect(t, map[string]string{"GET /recorded": "410", "GET /body": `429 {"code":"Slow"}`, "GET /moved": "303 "})
	assert.JSONEq(t, `{"type": "about:blank", "title": "Conflict", "status": 409, "detail": "order 7 exists"}`, s.send("GET /wrapped", nil).Body.String())
	assert.JSONEq(t, `{"type": "about:blank", "title": "Internal Server Error", "status": 500}`, s.send("GET /plain", nil).Body.String())
	assert.NotContains(t, s.send("GET /gateway", nil).Body.String(), "secret")
	assert.Len(t, s.Logged("secret cause"), 2)
	assert.Equal(t, "5", s.send("GET /body", nil).Header().Get("Retry-After"))
	assert.Equal(t, "/there", s.send("GET /moved", nil).Header().Get("Location"))
}

func TestFailureHandlers(t *testing.T) {
	type failure = fxserver.Failure
	build(t, "",
		route{Path: "/file", Handler: failWith(fmt.Errorf("read: %w", &fs.PathError{Path: "x.txt", Err: fs.ErrNotExist}))},
		route{Path: "/login", Handler: say("login")},
		route{Path: "/private", Handler: failWith(fxserver.Errorf(http.StatusUnauthorized, "who?"))},
		route{Path: "/boom/*", Handler: failWith(errors.New("boom"))},
		failure{Handler: pass("seen")},
		fxserver.OnError(func(c *gin.Context, err *fs.PathError) { c.String(http.StatusNotFound, "no %s", err.Path) }),
		failure{Status: []int{http.StatusUnauthorized}, Handler: func(c *gin.Context) { fxserver.Reroute(c, "/login") }},
		failure{Methods: []string{"POST"}, Path: "/boom/:kind", Handler: func(c *gin.Context) { say(fxserver.Cause(c).Error())(c) }},
		failure{Path: "/boom/again", Handler: func(*gin.Context) { panic("again") }},
		group{Path: "/shop", Parts: parts{failure{Handler: say("shop")}}},
		fxserver.Renderer(func(c *gin.Context, err *fxserver.Error) { say(http.StatusText(err.Status))(c) }),
	).expect(t, map[string]string{
		"GET /file": "404 no x.txt", "GET /private": "seen login", "POST /boom/x": "500 seen 500 Internal Server Error: boom kind=x",
		"GET /boom/x": "500 seen Internal Server Error *=/boom/x", "GET /boom/again": "500", "GET /shop/x": "404 shop *=/x",
	})
}

func TestAPanicIsA500AndOneLogLine(t *testing.T) {
	boom := func(*gin.Context) { panic("boom") }
	for _, all := range []parts{
		{route{Path: "/", Handler: boom}},
		{route{Path: "/", Handler: pass("")}, route{Path: "/", Filters: []filter{{Handler: boom}}, Handler: say("unreached")}},
		{filter{Handler: boom}},
	} {
		s := build(t, "", all...)
		assert.Equal(t, "500", s.ask("GET /"))
		lines := s.Logged("panic: boom")
		require.Len(t, lines, 1)
		assert.Equal(t, slog.LevelError, lines[0].Level)
		assert.Contains(t, lines[0].Attrs["stack"], "failure_test.go")
	}
}

func TestAFailureAfterTheAnswerBeganCutsTheConnection(t *testing.T) {
	s := build(t, "", route{Path: "/", Handler: func(c *gin.Context) {
		c.String(http.StatusOK, "half")
		c.Writer.Flush()
		panic("boom")
	}})
	s.Start()
	res, err := s.Client().Get("/")
	require.NoError(t, err)
	defer func() { _ = res.Body.Close() }()
	_, err = io.ReadAll(res.Body)
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
}

func TestTheInnermostFailureHandlerComesFirst(t *testing.T) {
	broken := route{Path: "/x", Handler: failWith(errors.New("broken"))}
	s := build(t, "", fxserver.Failure{Handler: say("json"), Produces: []string{"application/json"}}, fxserver.Failure{Handler: say("outer")}, broken,
		group{Path: "/in", Parts: parts{fxserver.Failure{Handler: say("inner")}, broken}})
	assert.Equal(t, "500 inner *=/x", s.ask("GET /in/x"))
	assert.Equal(t, "500 json *=/x", s.ask("GET /x"))
	assert.Equal(t, "500 outer *=/x", s.ask("GET /x", "Accept", "text/html"))
}

func TestAnErrorsBodyMayBeAPage(t *testing.T) {
	res := build(t, "", route{Path: "/", Handler: failWith(&fxserver.Error{Status: 410, Body: template.HTML("<p>gone")})}).send("GET /", nil)
	assert.Equal(t, "text/html; charset=utf-8 <p>gone", res.Header().Get("Content-Type")+" "+res.Body.String())
}
