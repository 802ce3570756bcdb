//go:build unix

package filters_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func static(section string) string {
	return `"registry:routes".s { main = fxkit.Static, verticleConfig {` + section + `} }, apiServer.routes = [{id = s, urlPath = "/s/*"}, {id = who, urlPath = /s/dynamic}]`
}

func TestStaticFiles(t *testing.T) {
	files := fxtest.Resources(sitetest.Files("webroot/index.html", "home", "webroot/a.css", "0123456789", "webroot/sub/<b>#.txt", "odd", "webroot/sub/.env", "x", "webroot/upload", "<html>"))
	s := sitetest.Start(t, static("maxAge = 1h, public = true"), files)
	for request, want := range map[string]string{
		"GET /s/": "home", "GET /s?q=1": "302 /s/?q=1", "GET /s/a.css": "0123456789", "HEAD /s/a.css": "", "GET /s/sub/%3Cb%3E%23.txt": "odd",
		"GET /s/sub/": "404", "GET /s/gone": "404", "GET /s/a.css/x": "404", "DELETE /s/a.css": "404", "GET /s/dynamic": "ok",
	} {
		assert.Equal(t, want, s.Ask(request).Brief(), request)
	}
	h := s.Ask("GET /s/a.css").Header()
	assert.Equal(t, "text/css; charset=utf-8|public, max-age=3600", h.Get("Content-Type")+"|"+h.Get("Cache-Control"))
	assert.Equal(t, "304", s.Ask("GET /s/a.css", "If-None-Match: "+h.Get("ETag")).Brief())
	assert.NotEqual(t, h.Get("ETag"), s.Ask("GET /s/").Header().Get("ETag"))
	part := s.Ask("GET /s/a.css", "Range: bytes=2-4")
	assert.Equal(t, "206 234", part.Brief()+" "+part.Body.String())
	assert.Equal(t, "application/octet-stream", s.Ask("GET /s/upload").Header().Get("Content-Type"))

	listing := sitetest.Start(t, static("listing = true"), files).Ask("GET /s/sub/").Brief()
	assert.Contains(t, listing, `<a href="./%3Cb%3E%23.txt">&lt;b&gt;#.txt</a>`)
	assert.NotContains(t, listing, ".env")
	assert.ErrorContains(t, sitetest.Refusal(t, static("resources = webrot"), files), "its folder cannot be opened")
}

func TestNothingOutsideTheRootAndNoDotFiles(t *testing.T) {
	dir := t.TempDir()
	root := filepath.Join(dir, "webroot")
	require.NoError(t, os.CopyFS(dir, sitetest.Files("secret", "LEAK", "webroot/.env", "LEAK", "webroot/.git/config", "LEAK", "webroot/a.txt", "a", "webroot/sub/b.txt", "b")))
	for link, target := range map[string]string{"out": "../secret", "abs": dir + "/secret", "up": "..", "in.txt": "a.txt", "sub/index.html": "../../secret"} {
		require.NoError(t, os.Symlink(target, filepath.Join(root, link)))
	}
	require.NoError(t, syscall.Mkfifo(filepath.Join(root, "pipe"), 0o600))
	_, err := filters.Static(nil, filters.StaticConfig{})
	require.ErrorContains(t, err, "needs files")
	plain, err := filters.Static(os.DirFS(root), filters.StaticConfig{Listing: true})
	require.NoError(t, err)
	for name, s := range map[string]sitetest.Site{
		"directory":     sitetest.Start(t, static(fmt.Sprintf("directory = %q, listing = true", root))),
		"--resources":   sitetest.Start(t, static("listing = true"), fxtest.Config(fxconf.ResourceDir(dir))),
		"resource tree": sitetest.Start(t, static("listing = true"), fxtest.Resources(os.DirFS(dir))),
		"os.DirFS":      sitetest.New(t, "", sitetest.Parts(fxserver.Route{Path: "/s/*", Handler: plain})),
	} {
		for _, path := range strings.Fields(`out abs up/secret up/ sub/index.html ../secret %2e%2e/secret ..%2fsecret ..%5csecret .env %2eenv .git/config sub/../.env pipe ` + strings.Repeat("x", 300)) {
			assert.Equal(t, "404", s.Ask("GET /s/"+path).Brief(), "%s: %s", name, path)
		}
		assert.Equal(t, "a", s.Ask("GET /s/a.txt").Brief())
		assert.NotRegexp(t, `LEAK|>out|>\.env`, s.Ask("GET /s/").Brief()+s.Ask("GET /s/sub/").Brief())
		assert.Equal(t, name == "directory" || name == "--resources", s.Ask("GET /s/in.txt").Brief() == "a", name)
	}
}

func TestEditsShowAtOnceInTheDevStage(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, sitetest.Files("webroot/a.txt", "old")))
	s := sitetest.Start(t, static("maxAge = 1h"), fxtest.Resources(sitetest.Files("webroot/a.txt", "built in", "webroot/b.txt", "b")),
		fxtest.Config(fxconf.ResourceDir(dir), fxconf.Environment("local-dev")))
	old := s.Ask("GET /s/a.txt")
	assert.Equal(t, "old|private, no-cache", old.Brief()+"|"+old.Header().Get("Cache-Control"))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "webroot/a.txt"), []byte("newer"), 0o600))
	assert.Equal(t, "newer b", s.Ask("GET /s/a.txt", "If-None-Match: "+old.Header().Get("ETag")).Brief()+" "+s.Ask("GET /s/b.txt").Brief())
}

func TestWellKnownIsOptIn(t *testing.T) {
	files := fxtest.Resources(sitetest.Files("webroot/.well-known/a.txt", "a", "webroot/.well-known/.b", "b", "webroot/sub/.well-known/a.txt", "c", "webroot/.well-known-x/a.txt", "d"))
	assert.Equal(t, "404", sitetest.Start(t, static(""), files).Ask("GET /s/.well-known/a.txt").Brief())
	s := sitetest.Start(t, static("wellKnown = true"), files)
	for name, want := range map[string]string{".well-known/a.txt": "a", ".well-known/.b": "404", "sub/.well-known/a.txt": "404", ".well-known-x/a.txt": "404"} {
		assert.Equal(t, want, s.Ask("GET /s/"+name).Brief(), name)
	}
}

func TestAListingIsNegotiated(t *testing.T) {
	s := sitetest.Start(t, static("listing = true"), fxtest.Resources(sitetest.Files("webroot/a\nb", "", "webroot/sub/c", "", "webroot/.env", "")))
	assert.JSONEq(t, `["a\nb", "sub/"]`, s.Ask("GET /s/", "Accept: application/json").Brief())
	assert.Equal(t, "a%0Ab\nsub/\n", s.Ask("GET /s/", "Accept: text/plain").Brief())
	page := s.Ask("GET /s/", "Accept: image/png")
	assert.Contains(t, page.Brief(), `<a href="./sub/">`)
	assert.Equal(t, "Accept", page.Header().Get("Vary"))
}
