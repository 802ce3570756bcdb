package fxbus_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fxkit/fxkit/fxbus"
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
