// Package fxbus carries typed calls and publications between components that know
// only each other's addresses.
//
//	upper := fxbus.NewEndpoint[string, string]("to-uppercase")
//	sub, err := upper.Handle(bus, func(ctx context.Context, s string) (string, error) { ... })
//	loud, err := upper.Call(ctx, bus, "hello")
//
// A call to an [Endpoint] reaches one of its handlers, and brings back the result. A
// publication on a [Topic] reaches every subscriber, in the publisher's order.
//
// fxbusgen turns a Go interface into an [Interface]. [Serve] then puts registry entries
// on the bus, and [Client] and [Collect] inject clients that start after them:
//
//	//go:generate go tool fxbusgen Random
//	type Random interface {
//		Generate(ctx context.Context, limit int) (int, error)
//	}
//
//	fxregistry.Module(conf, fxregistry.Define("Dice", NewDice, fxbus.Serve(RandomBus()))),
//	fxbus.Client(RandomBus()), // provides Random
//
// In one process, values and errors pass as they are, without a copy. Package nats
// carries the same messages between processes. See docs/bus.md.
package fxbus
