// Shop is a front service that calls an inventory service. One process is both, and finds
// itself by static discovery:
//
//	ADMIN_PORT=8090 go run ./examples/shop
//	curl localhost:8080/products/tea   # and open http://localhost:8090 in a browser
//
// With a Consul agent, any number of processes share the work and elect a leader:
//
//	MODULES=sd-registrar/consul,sd-provider/consul,cluster/consul \
//	REGISTER_SD_SERVICE_NAME=inventory PORT=8081 go run ./examples/shop
package main

import (
	"embed"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	consulconf "github.com/fxkit/fxkit/fxconf/consul"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxsd/cluster"
	"github.com/fxkit/fxkit/fxsd/consul"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Name("shop"), app.Config(sources())) }

// sources is where configuration may come from.
func sources() fxconf.Option {
	return fxconf.Options(
		fxconf.Resources(files), fxconf.Resources(fxsd.Resources()), fxconf.Resources(consul.Resources()),
		consulconf.Stores(), vault.Stores(),
	)
}

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		admin.Module(),
		telemetry.Module(),
		fxregistry.Module(conf, fxserver.Definitions(), auth.Definitions(), fxsd.Definitions(), consul.Definitions(),
			fxregistry.Define("shop.Front", NewFront, fxregistry.Config[FrontConfig]()),
			fxregistry.Define("shop.Inventory", NewInventory),
			fxregistry.Define("shop.Warehouse", NewWarehouse, fxregistry.Config[WarehouseConfig](), fxbus.Serve(ShelvesBus())),
			fxregistry.Define("shop.Auditor", NewAuditor, fxregistry.Config[AuditorConfig]()),
		),
		fxbus.Client(ShelvesBus()),
		fxsd.Module(),
		fxclient.Module("clients.inventory"),
		cluster.Module(),
		rest.Module("apiServer"),
		fxserver.Module("apiServer"),
	)
}
