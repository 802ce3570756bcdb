package nats_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

// Two applications share a NATS server. One calls an address that only the other handles.
func ExampleModule() {
	broker, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true})
	if err != nil {
		log.Fatal(err)
	}
	broker.Start()
	defer broker.Shutdown()
	broker.ReadyForConnections(time.Minute)
	run := func(job app.Option, own ...fx.Option) {
		compose := func(*fxconf.Config) fx.Option { return fx.Options(nats.Module(), fx.Options(own...)) }
		args := []string{"--set", "fxkit.bus.nats.url=" + broker.ClientURL()}
		app.Run(context.Background(), compose, args, job, app.Output(io.Discard, io.Discard))
	}

	price := fxbus.NewEndpoint[string, int]("shop.price")
	answer := func(bus *fxbus.Bus) error {
		_, err := price.Handle(bus, func(context.Context, string) (int, error) { return 450, nil })
		return err
	}
	ask := func(ctx context.Context, bus *fxbus.Bus) error {
		cents, err := price.Call(ctx, bus, "tea")
		fmt.Println(cents, err)
		return err
	}
	meanwhile := func(ctx context.Context, first *service.Supervisor) error {
		if first.Readiness(ctx).OK { // then the server knows of its handler
			run(app.Job(ask))
		}
		return nil
	}
	run(app.Job(meanwhile), fx.Invoke(answer))
	// Output: 450 <nil>
}
