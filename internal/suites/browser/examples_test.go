//go:build integration

package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func build(t *testing.T, example string) string {
	return proctest.BuildIn(t, "../../../examples/"+example)
}

// serve runs an example, and returns its URL.
func serve(t *testing.T, example string) string {
	return proctest.Start(t, []string{"PORT=0"}, build(t, example)).Await(`component=apiServer .*url=(\S+)`)
}

func TestChat(t *testing.T) {
	site, b := serve(t, "chat"), Chromium(t)
	const text = "<img src=x onerror=alert(1)>"
	b.Do(chromedp.Navigate(site), chromedp.WaitEnabled("button"), chromedp.SendKeys("[name=who]", "ada"), chromedp.SendKeys("[name=text]", text), chromedp.Click("button"))
	assert.Equal(t, "ada"+text, b.Text("li"))
	b.Do(chromedp.Reload())
	assert.Equal(t, "ada"+text, b.Text("li"))
	assert.Empty(t, b.Errors())
	b.Screenshot("chat")
}

func TestPortal(t *testing.T) {
	site, b := serve(t, "portal"), Chromium(t)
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

func TestTheAdminPageOfShop(t *testing.T) {
	p := proctest.Start(t, []string{"PORT=" + proctest.FreePorts(t, 1)[0], "ADMIN_PORT=0"}, build(t, "shop"), "--set", "auditor.item=gin", "--set", "auditor.schedule=every 100ms")
	page, url := p.Await(`component=adminServer .*url=(\S+)`), p.Await(`component=apiServer .*url=(\S+)`)
	proctest.Get(http.DefaultClient, url+"/products/tea")
	for range 3 {
		p.Await("restarting in")
	}
	b := Chromium(t)
	b.Do(chromedp.Navigate(page))
	for part, want := range map[string]string{"#trouble": "there is no such item", "#nodes": "closed", "#bus": "shelves.count", "#routes": "/products/:name", "#config": "via $ADMIN_PORT"} {
		assert.Contains(t, b.Text(part), want)
	}
	assert.Empty(t, b.Errors())
	b.Screenshot("admin")
}
