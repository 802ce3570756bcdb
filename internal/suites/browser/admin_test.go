//go:build integration

package browser_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

// stub takes a while to start, and then runs until it gets an error.
type stub struct {
	startTakes time.Duration
	fail       <-chan error
}

func (s stub) Start(context.Context) error {
	time.Sleep(s.startTakes)
	return nil
}

func (s stub) Run(ctx context.Context) error {
	select {
	case err := <-s.fail:
		return err
	case <-ctx.Done():
		return nil
	}
}

func slow(name string, d time.Duration, fail <-chan error, opts ...service.Option) fx.Option {
	return service.Provide(fx.Annotate(func() stub { return stub{d, fail} }, fx.ResultTags(`group:"stubs"`)), append(opts, service.Named(name))...)
}

func TestTheAdminPageWithAHundredServices(t *testing.T) {
	const markup = `<img src=x onerror="document.title='broken'">`
	random, fail := rand.New(rand.NewPCG(1, 2)), make(chan error)
	name := func(i int) string { return fmt.Sprintf("warehouse.region%d.Worker%d", i%5, i) }
	services := []fx.Option{slow(markup, 0, fail, service.NonCritical())}
	for i := range 100 {
		var after []string
		for range min(i/20, 2) {
			after = append(after, name(random.IntN(i/20*20)))
		}
		services = append(services, slow(name(i), time.Duration(random.IntN(40))*time.Millisecond, nil, service.After(after...)))
	}
	compose := func(*fxconf.Config) fx.Option { return admin.Module() }
	app := fxtest.Start(t, compose, fxtest.Text(`adminServer.http.port = 0, shop {size = 1, colour = "<i>red"}`), fxtest.With(services...), fxtest.MayFail(markup))
	b := Chromium(t)
	b.Do(chromedp.Navigate(app.URL()))
	assert.Equal(t, "up", b.Text("#status"))

	assert.Equal(t, "103 boxes, 0 overlaps, 0 spills", b.Eval(`(() => {
		const boxes = [...document.querySelectorAll("#graph rect")].map(e => e.getBoundingClientRect());
		const meet = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
		const spills = [...document.querySelectorAll("#graph text")].filter(e => e.getBBox().width > 150);
		return boxes.length + " boxes, " + boxes.filter(a => boxes.some(b => meet(a, b))).length + " overlaps, " + spills.length + " spills";
	})()`))
	assert.Equal(t, "true", b.Eval(`document.documentElement.scrollWidth <= innerWidth`))

	fail <- errors.New(markup)
	assert.Contains(t, b.Text("#trouble .error"), markup, "the page refreshes itself, and shows text as text")
	assert.Equal(t, "degraded", b.Text("#status"))
	assert.Equal(t, "0 1", b.Eval(`document.images.length + " " + document.querySelectorAll("#graph .failed").length`))
	b.Screenshot("admin-100")
	assert.Equal(t, "true", b.Eval(`(document.querySelector('[data-i="90"]').dispatchEvent(new Event("pointerover", {bubbles: true})), document.querySelectorAll("g.near").length < 10)`))

	b.Do(chromedp.SendKeys(chromedp.CSS("input"), "colour"))
	assert.Contains(t, b.Text("#config tr:nth-child(2):last-child"), `"<i>red"`)
	assert.Empty(t, b.Errors())
	assert.Equal(t, "true", b.Eval(`performance.getEntriesByType("resource").every(e => e.name.startsWith(location.origin))`))

	app.Stop()
	assert.Contains(t, b.Text("#gone"), "does not answer")
}
