// Supervised shows each kind of service, and what happens when one fails.
//
//	go run ./examples/supervised
//	curl localhost:8080/services              # every service and its state
//	curl -X POST localhost:8080/orders/tea    # priced by the pool, stored, and mailed
//	curl -X POST localhost:8080/orders/poison # crashes the mailer, which is restarted
//	go run ./examples/supervised graph
package main

import (
	"embed"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files)) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		service.Provide(NewStore, service.Named("store")),
		service.Provide(NewPrices, service.Named("prices"), service.SignalsReady()),
		service.Provide(NewQuoter, service.Named("quoter")),
		fxregistry.Module(conf,
			fxregistry.Define("shop.Mailer", NewMailer),
			fxregistry.Define("shop.Report", NewReport, fxregistry.Config[ReportConfig]()),
			fxregistry.Define("shop.Order", NewOrderRoute),
			fxregistry.Define("shop.Services", NewServicesRoute),
			fxserver.Definitions(),
		),
		fxserver.Module("apiServer"),
	)
}
