package app_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

type ledger struct{}

func (*ledger) Start(context.Context) error       { return errors.New("nothing may start") }
func (*ledger) ListEntries(context.Context) []int { return nil }

func TestTheOpenAPICommand(t *testing.T) {
	compose := func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxregistry.Module(conf, rest.Definitions(), fxregistry.Define("Ledger", func() *ledger { return new(ledger) })),
			rest.Module("shop"), fxserver.Module("shop"), rest.Module("office"), fxserver.Module("office"))
	}
	run := func(shop, office string, args ...string) result {
		return execute(t.Context(), compose, append([]string{"openapi"}, args...), resources("application.conf", `
			"registry:routes" { ledger.main = Ledger, doc.main = fxkit.OpenAPI }, doc.title = Books
			shop.routes = [`+shop+`], office.routes = [`+office+`]`))
	}
	const mounted, served = `{controller = ledger}`, `{controller = ledger}, {id = doc, urlPath = /doc}`
	got := run("", served)
	assert.Zero(t, got.status, got.stderr)
	assert.Contains(t, got.stdout, `"title": "Books"`)
	assert.Contains(t, got.stdout, `"/entries"`)
	assert.Contains(t, run(mounted, served, "shop").stdout, `"title": "shop"`)
	assert.Contains(t, run(mounted, served).stderr, "name one of the servers that have controllers: office, shop")

	got = run("", "")
	assert.Contains(t, got.stderr, "no server has a controller")
	assert.Contains(t, got.stderr, "never mounted")
}
