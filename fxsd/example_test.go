package fxsd_test

import (
	"context"
	"fmt"
	"log"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd"
)

func ExampleModule() {
	ctx := context.Background()
	conf, err := fxconf.Load(ctx, fxconf.SetText("sd-records", `[{"name": "orders", "location": {"host": "orders.example", "port": 8080}}]`))
	if err != nil {
		log.Panic(err)
	}
	var discovery *fxsd.Discovery
	app := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxsd.Module(), fx.Populate(&discovery))
	if err := app.Start(ctx); err != nil {
		log.Panic(err)
	}
	defer func() { _ = app.Stop(ctx) }()

	instances, _ := discovery.Resolve(ctx, "orders")
	for _, instance := range instances {
		fmt.Println(instance.URL())
	}
	// Output: http://orders.example:8080
}
