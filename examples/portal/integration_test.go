//go:build integration

package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/realtest"
)

func TestInABrowser(t *testing.T) {
	site, b := start(t).URL(), realtest.Chromium(t)
	login := func(password string) {
		b.Do(chromedp.SendKeys("[name=username]", "ada"), chromedp.SendKeys("[name=password]", password))
		b.Follow("#login")
	}
	b.Do(chromedp.Navigate(site + "/private/?from=mail"))
	assert.Equal(t, site+"/loginpage", b.Eval("location.href"))
	login("wrong")
	assert.Contains(t, b.Text(".problem"), "do not match")
	b.Screenshot("portal-login")
	login("lovelace")
	assert.Equal(t, site+"/private/?from=mail", b.Eval("location.href"))
	assert.Empty(t, b.Eval("document.cookie"))

	b.Do(chromedp.Click("#call"))
	assert.Equal(t, `200 {"authorities":["admin","staff"],"name":"ada"}`, b.Text("#answer"))
	b.Screenshot("portal-desk")

	file := filepath.Join(t.TempDir(), "<b>abc.txt")
	require.NoError(t, os.WriteFile(file, []byte("abc"), 0o600))
	b.Do(chromedp.SetUploadFiles("[name=file]", []string{file}))
	b.Follow("#upload")
	assert.Regexp(t, `^<b>abc.txt\s+3 bytes.*\s+ba7816bf`, b.Text(".file"))
	assert.Empty(t, b.Errors())

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<!doctype html><form method=post action="%s/login"><input name=username value=grace><input name=password value=hopper><button>Win</button></form>`, site)
	}))
	defer other.Close()
	b.Do(chromedp.Navigate(other.URL))
	assert.Equal(t, http.StatusForbidden, b.Follow("button"))
	assert.Contains(t, b.Text("#error"), "another origin")

	b.Do(chromedp.Navigate(site + "/private/"))
	assert.Equal(t, "Hello, ada", b.Text("h1"))
	b.Follow("#logout")
	b.Do(chromedp.Navigate(site + "/private/"))
	assert.Equal(t, "Sign in", b.Text("h1"))
}

func TestTwoApplicationsShareALoginThroughRedis(t *testing.T) {
	redis := realtest.Redis(t)
	opts := []fxtest.Option{fxtest.Env("MODULES", "redis"), fxtest.Env("REDIS_URL", "redis://"+redis.Addr())}
	one, two := start(t, opts...), start(t, opts...)
	desk := func(app *fxtest.App, cookie string) int { return app.Send("GET", "/private/", "", cookie).StatusCode }

	cookie := signIn(t, one, "username=ada&password=lovelace")
	assert.Equal(t, http.StatusOK, desk(two, cookie))
	two.Send("POST", "/logout", "", cookie)
	assert.Equal(t, http.StatusFound, desk(one, cookie))

	cookie = signIn(t, one, "username=ada&password=lovelace")
	redis.Down()
	assert.Equal(t, http.StatusServiceUnavailable, desk(two, cookie))
	assert.Equal(t, http.StatusServiceUnavailable, two.Send("POST", "/login", "username=ada&password=lovelace", form).StatusCode)
	assert.False(t, two.Supervisor().Readiness(t.Context()).OK)
	assert.ErrorContains(t, fxtest.New(t, compose, append(opts, fxtest.Resources(files), fxtest.Config(randomSecret()))...).TryStart(), "no answer from Redis at "+redis.Addr())
	redis.Up()
	require.Eventually(t, func() bool { return desk(two, cookie) == http.StatusFound }, 30*time.Second, 50*time.Millisecond)
}
