package fxbus_test

import (
	"context"
	"fmt"
	"log"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

func ExampleEndpoint() {
	bus := fxbus.New()
	length := fxbus.NewEndpoint[string, int]("length")
	sub, _ := length.Handle(bus, func(_ context.Context, s string) (int, error) { return len(s), nil })

	fmt.Println(length.Call(context.Background(), bus, "hello"))
	_ = sub.Stop(context.Background())
	fmt.Println(length.Call(context.Background(), bus, "hello"))
	// Output:
	// 5 <nil>
	// 0 fxbus: length: nothing handles this address
}

func ExampleTopic() {
	ctx, bus, orders := context.Background(), fxbus.New(), fxbus.NewTopic[string]("orders")
	_, err := orders.Subscribe(bus, func(_ context.Context, item string) error {
		fmt.Println("packing", item)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	orders.Notify(ctx, bus, "tea")
	orders.Notify(ctx, bus, "cups")
	_ = bus.Stop(ctx) // waits for what has been accepted
	// Output:
	// packing tea
	// packing cups
}

var opened = fxbus.NewTopic[string]("shop.opened")

type Shop struct{ bus *fxbus.Bus }

func (s *Shop) Start(ctx context.Context) error { return opened.Publish(ctx, s.bus, "at nine") }

type Diary struct{}

func (d *Diary) Handlers() []fxbus.Handler { return []fxbus.Handler{opened.Handler(d.note)} }

func (*Diary) note(_ context.Context, when string) error {
	fmt.Println("opened", when)
	return nil
}

func ExampleSubscribes() {
	ctx := context.Background()
	conf, err := fxconf.Load(ctx)
	if err != nil {
		log.Fatal(err)
	}
	app := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxbus.Module(),
		service.Provide(func(bus *fxbus.Bus) *Shop { return &Shop{bus} }),
		service.Provide(func() *Diary { return &Diary{} }, fxbus.Subscribes((*Diary).Handlers)),
	)
	if err := app.Start(ctx); err == nil {
		_ = app.Stop(ctx)
	}
	// Output: opened at nine
}
