package fxtest_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"slices"
	"testing"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
)

type Prices interface{ Of(item string) int }

type FlatPrice int

func (p FlatPrice) Of(string) int { return int(p) }

// composeShop is the application under test. Its real prices come from the section "prices".
func composeShop(conf *fxconf.Config) fx.Option {
	newPrices := func(cents int) FlatPrice { return FlatPrice(cents) }
	newQuote := func(prices Prices) gin.HandlerFunc {
		return func(c *gin.Context) { c.String(http.StatusOK, "%d", prices.Of(c.Param("item"))) }
	}
	return fx.Options(
		fxregistry.Module(conf,
			fxregistry.Define("Prices", newPrices, fxregistry.As[Prices](), fxregistry.Config[int]()),
			fxregistry.Define("Quote", newQuote)),
		fxserver.Module("apiServer"),
	)
}

const shopConfig = `
	"registry:components" { config.redeploy = true, prices.main = Prices }
	"registry:routes" { config.redeploy = true, quote.main = Quote }
	apiServer.routes = [{id = quote, urlPath = "/quote/:item"}]
	prices = 450
`

func ExampleStart() {
	asTest(func(t testing.TB) {
		app := fxtest.Start(t, composeShop, fxtest.Text(shopConfig), fxtest.Set("prices", 500))
		fmt.Println(app.Get("/quote/tea"))
	})
	// Output: 200 500
}

func ExampleFake() {
	asTest(func(t testing.TB) {
		app := fxtest.Start(t, composeShop, fxtest.Text(shopConfig), fxtest.Fake[Prices](FlatPrice(1)))
		fmt.Println(app.Get("/quote/tea"))
	})
	// Output: 200 1
}

func ExampleApp_Reconfigure() {
	asTest(func(t testing.TB) {
		app := fxtest.Start(t, composeShop, fxtest.Text(shopConfig))
		fmt.Println(app.Reconfigure(shopConfig + "prices = 475").Rebuilt)
		fmt.Println(app.Get("/quote/tea"))
	})
	// Output:
	// [prices quote]
	// 200 475
}

// asTest gives an example what a test has from package testing.
func asTest(test func(testing.TB)) {
	t := &exampleT{}
	test(t)
	for _, cleanUp := range slices.Backward(t.cleanUps) {
		cleanUp()
	}
}

type exampleT struct {
	testing.TB
	cleanUps []func()
}

func (t *exampleT) Cleanup(fn func())               { t.cleanUps = append(t.cleanUps, fn) }
func (*exampleT) Context() context.Context          { return context.Background() }
func (*exampleT) Errorf(format string, args ...any) { fmt.Printf(format, args...) }
func (*exampleT) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (*exampleT) Failed() bool                      { return false }
func (*exampleT) Helper()                           {}
