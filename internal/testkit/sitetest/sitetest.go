// Package sitetest builds small sites for the tests of the ready-made filters.
package sitetest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/view"
	"github.com/fxkit/fxkit/fxtest"
)

// Compose has every ready-made component, and the handler Who, which answers "ok" and the user's name.
func Compose(conf *fxconf.Config) fx.Option {
	who := func(c *gin.Context) {
		user, _ := auth.Current(c)
		c.String(http.StatusOK, "%s", strings.TrimSpace("ok "+user.Name))
	}
	return fx.Options(fxserver.Module("apiServer"), fxregistry.Module(conf,
		filters.Definitions(), auth.Definitions(), session.Definitions(), view.Definitions(), fxregistry.Define("Who", func() gin.HandlerFunc { return who })))
}

// Parts adds parts from code.
func Parts(parts ...fxserver.Part) fxtest.Option {
	return fxtest.With(fxserver.Provide("apiServer", func() []fxserver.Part { return parts }))
}

// Files takes names and contents in turn.
func Files(files ...string) fstest.MapFS {
	tree := fstest.MapFS{}
	for pair := range slices.Chunk(files, 2) {
		tree[pair[0]] = &fstest.MapFile{Data: []byte(pair[1])}
	}
	return tree
}

// Site is an application with the handler "who".
type Site struct{ *fxtest.App }

func options(config string, opts []fxtest.Option) []fxtest.Option {
	return append(opts, fxtest.Text(`"registry:routes".who.main = Who, `+config))
}

// New builds a site without starting it, so that it works in fake time.
func New(t testing.TB, config string, opts ...fxtest.Option) Site {
	t.Helper()
	return Site{fxtest.New(t, Compose, options(config, opts)...)}
}

// Start builds and starts a site.
func Start(t testing.TB, config string, opts ...fxtest.Option) Site {
	t.Helper()
	return Site{fxtest.Start(t, Compose, options(config, opts)...)}
}

// Refusal returns the error that keeps a site from being built or started.
func Refusal(t testing.TB, config string, opts ...fxtest.Option) error {
	t.Helper()
	app, err := fxtest.TryNew(t, Compose, options(config, opts)...)
	if err != nil {
		return err
	}
	return app.TryStart()
}

// Answer is a response.
type Answer struct{ *httptest.ResponseRecorder }

// Brief is the body of a 200, and else the status and any Location.
func (a Answer) Brief() string {
	if a.Code == http.StatusOK {
		return a.Body.String()
	}
	return strings.TrimSpace(a.Result().Status[:3] + " " + a.Header().Get("Location"))
}

// Ask sends a request like "POST /path name=value", whose third word is a form, without a listener.
// Each header is written "Name: value"; From sets the client's address.
func (s Site) Ask(request string, headers ...string) Answer {
	words := strings.SplitN(request, " ", 3)
	var body io.Reader
	if len(words) == 3 {
		body, headers = strings.NewReader(words[2]), append(headers, "Content-Type: "+gin.MIMEPOSTForm)
	}
	req, res := httptest.NewRequest(words[0], words[1], body), httptest.NewRecorder()
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "From" {
			req.RemoteAddr = value + ":1"
		} else if name != "" {
			req.Header.Add(name, value)
		}
	}
	s.Server("").ServeHTTP(res, req)
	return Answer{res}
}

// Cookie returns the header that sends back what a response has set.
func (a Answer) Cookie() string {
	var pairs []string
	for _, line := range a.Header()["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		pairs = append(pairs, pair)
	}
	return "Cookie: " + strings.Join(pairs, "; ")
}
