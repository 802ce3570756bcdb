package fxserver_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	route  = fxserver.Route
	group  = fxserver.Group
	filter = fxserver.Filter
	parts  = []fxserver.Part
)

// say answers with a word, what earlier handlers have noted, and the parameters.
func say(word string) gin.HandlerFunc {
	return func(c *gin.Context) {
		words := append(c.GetStringSlice("trail"), word)
		for _, p := range c.Params {
			words = append(words, p.Key+"="+p.Value)
		}
		c.String(c.Writer.Status(), "%s", strings.Join(words, " "))
	}
}

func note(word string) gin.HandlerFunc {
	return func(c *gin.Context) { c.Set("trail", append(c.GetStringSlice("trail"), word)) }
}

func pass(word string) gin.HandlerFunc {
	return func(c *gin.Context) {
		note(word)(c)
		fxserver.Next(c)
	}
}

func failWith(err error) gin.HandlerFunc { return func(c *gin.Context) { fxserver.Fail(c, err) } }

type stampConf struct {
	Word string `json:"word" validate:"required"`
}

// stamp is a filter with a conf.
type stamp struct{ made *int }

func (s stamp) Filter(conf stampConf) (gin.HandlerFunc, error) {
	*s.made++
	if conf.Word == "bad" {
		return nil, errors.New("mind your language")
	}
	return note(conf.Word), nil
}

func composeWith(made *int, all ...fxserver.Part) func(*fxconf.Config) fx.Option {
	return func(conf *fxconf.Config) fx.Option {
		return fx.Options(
			fxregistry.Module(conf, fxserver.Definitions(),
				fxregistry.Define("Say", func(e fxregistry.Entry) gin.HandlerFunc { return say(e.ID + strings.Repeat("'", e.Instance)) }),
				fxregistry.Define("Note", func(e fxregistry.Entry) gin.HandlerFunc { return note(e.ID) }),
				fxregistry.Define("Stamp", func() stamp { return stamp{made} }),
				fxregistry.Define("Number", func() int { return 7 }),
			),
			fxserver.Module("apiServer"),
			fxserver.Provide("apiServer", func() parts { return all }),
		)
	}
}

func compose(all ...fxserver.Part) func(*fxconf.Config) fx.Option {
	return composeWith(new(int), all...)
}

// site is an application that is asked without a listener, so that a request arrives just as it is written.
type site struct{ *fxtest.App }

func build(t testing.TB, config string, all ...fxserver.Part) site {
	t.Helper()
	return site{fxtest.New(t, compose(all...), fxtest.Text(config))}
}

// send takes a request like "GET /path", and names and values of headers in turn.
func (s site) send(request string, body io.Reader, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	req, res := httptest.NewRequest(method, target, body), httptest.NewRecorder()
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Add(pair[0], pair[1])
	}
	s.Server("").ServeHTTP(res, req)
	return res
}

func (s site) ask(request string, headers ...string) string {
	return brief(s.send(request, nil, headers...))
}

// brief is the body of a 200, the status of a problem document, and both otherwise.
func brief(res *httptest.ResponseRecorder) string {
	switch {
	case res.Code == http.StatusOK:
		return res.Body.String()
	case res.Header().Get("Content-Type") == "application/problem+json":
		return fmt.Sprint(res.Code)
	}
	return fmt.Sprint(res.Code, " ", res.Body)
}

func (s site) expect(t testing.TB, answers map[string]string) {
	t.Helper()
	for request, want := range answers {
		if got := s.ask(request); got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
}
