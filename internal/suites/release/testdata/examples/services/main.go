// Services has routes that call components over the bus.
//
//	go run ./examples/services
//	curl localhost:8080/random/10
//	curl localhost:8080/date-time/cest-timer
//
// With a NATS server, the same program runs as two processes:
//
//	NATS_URL=nats://127.0.0.1:4222 PORT=8081 go run ./examples/services
//	NATS_URL=nats://127.0.0.1:4222 MODULES=front go run ./examples/services
package main

import (
	"embed"
	_ "time/tzdata" // for machines without zone files

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files)) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf,
			fxregistry.Define("examples.app.components.RandomGenerator", NewDice, fxbus.Serve(RandomGeneratorBus())),
			fxregistry.Define("examples.app.components.DateTimeGeneratorVerticle", NewClock,
				fxregistry.Config[ClockConfig](), fxregistry.Prefixed(), fxbus.Serve(DateTimeGeneratorBus())),
			fxregistry.Define("examples.app.routes.CallingSingletonServiceRoute", NewRandomRoute),
			fxregistry.Define("examples.app.routes.CallingNonSingletonServiceRoute", NewDateTimeRoute),
		),
		fxbus.Client(RandomGeneratorBus()),
		fxbus.Collect(DateTimeGeneratorBus(), "timers"),
		nats.Module(),
		fxserver.Module("apiServer"),
	)
}
