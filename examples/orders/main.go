// Orders is a service to copy: HTTP and gRPC on a SQL database, with migrations, a worker and a scheduled job.
package main

import (
	"embed"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient/sqldb"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

//go:embed resources
var files embed.FS

func main() {
	app.Main(compose, app.Resources(files), app.Command("migrate", "bring the schema up to date", sqldb.RunMigrations))
}

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf, fxserver.Definitions(), rest.Definitions(),
			sqldb.Define("Database", sqldb.Migrate(migrate)),
			fxregistry.Define("SQLStore", NewSQLStore, fxregistry.As[Store]()),
			fxregistry.Define("Orders", NewOrders),
			fxregistry.Define("Worker", NewWorker, fxregistry.Supervise(fxbus.Subscribes((*Worker).Handlers))),
			fxregistry.Define("Sweep", NewSweep, fxregistry.Config[SweepConfig]()),
			fxregistry.Define("Controller", NewController),
			fxregistry.Define("GRPCService", NewGRPCService),
		),
		admin.Module(), telemetry.Module(),
		rest.Module("apiServer"), fxserver.Module("apiServer"), grpcserver.Module("grpcServer"),
	)
}
