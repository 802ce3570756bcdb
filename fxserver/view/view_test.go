package view_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/view"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func TestTheLongestExtensionChoosesTheEngine(t *testing.T) {
	views := view.New(sitetest.Files(
		"_layout.html", `{{define "layout"}}<p>{{template "body" .}}</p>{{end}}`,
		"a.html", `{{template "layout" .}}{{define "body"}}a {{.}}{{end}}`, "sub/b.html", `{{template "layout" .}}{{define "body"}}b{{end}}`,
		"c.txt", "{{.}}", "d.csv.txt", "{{loud .}}", "logo.png", "{{",
	), view.Extension(".csv.txt", view.Text{"loud": strings.ToUpper}, "text/csv"))
	require.NoError(t, views.Expect("a.html"))
	require.NoError(t, views.Start(t.Context()))
	for name, want := range map[string]string{
		"a.html": "<p>a &lt;i&gt;</p> text/html; charset=utf-8", "sub/b.html": "<p>b</p> text/html; charset=utf-8", "c.txt": "<i> text/plain; charset=utf-8", "d.csv.txt": "<I> text/csv",
	} {
		var out strings.Builder
		contentType, err := views.Execute(&out, name, "<i>")
		require.NoError(t, err)
		assert.Equal(t, want, out.String()+" "+contentType)
	}
	assert.ErrorContains(t, views.Expect("a.htm"), `did you mean "a.html"?`)
}

const site = `"registry:c".views.main = fxkit.Views, "registry:routes".p { main = fxkit.Page, verticleConfig { template = p.html, data.shop = Tea } }
	apiServer.routes = [{id = p, urlPath = "/:name"}]`

func TestBrokenTemplatesFailTheStartTogether(t *testing.T) {
	err := sitetest.Refusal(t, site, fxtest.Resources(sitetest.Files(
		"templates/p.html", "\n{{if}}", "templates/q.html", `{{template "gone"}}`, "templates/r.html", `<a href="{{.}}`, "templates/s.txt", "{{nope}}")))
	for _, want := range []string{"p.html:2", `q.html:1:11: no such template "gone"`, "r.html", `s.txt:1: function "nope"`} {
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorContains(t, sitetest.Refusal(t, site, fxtest.Resources(sitetest.Files("templates/q.html", ""))), `no template is named "p.html"`)
}

func TestAPageIsReadAgainOnlyInTheDevStage(t *testing.T) {
	for environment, want := range map[string]string{"test": "Tea &lt;b&gt; 1", "local-dev": "500"} {
		files := sitetest.Files("templates/p.html", `{{.Data.shop}} {{.Params.name}} {{.Query.Get "q"}}`)
		s := sitetest.Start(t, site, fxtest.Resources(files), fxtest.Config(fxconf.Environment(environment)))
		assert.Equal(t, "Tea &lt;b&gt; 1", s.Ask("GET /%3Cb%3E?q=1").Brief())
		files["templates/p.html"].Data = []byte("half {{.Missing}}")
		answer := s.Ask("GET /%3Cb%3E?q=1")
		assert.Equal(t, want, answer.Brief())
		assert.NotContains(t, answer.Body.String(), "half")
	}
}

func TestThePathChoosesAPageOfAFolder(t *testing.T) {
	s := sitetest.Start(t, `"registry:c".views.main = fxkit.Views, "registry:routes".p { main = fxkit.Page, verticleConfig.folder = public }
		apiServer.routes = [{id = p, urlPath = "/pages/*"}]`, fxtest.Resources(sitetest.Files("templates/public/a.html", "a", "templates/public/_part.html", "", "templates/own.html", "own")))
	for path, want := range map[string]string{"a.html": "a", "b.html": "404", "_part.html": "404", "%2e%2e/own.html": "404", "": "404"} {
		assert.Equal(t, want, s.Ask("GET /pages/"+path).Brief(), path)
	}
}
