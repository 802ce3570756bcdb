// Herald publishes its name on a topic again and again, and logs whom it hears. It builds on every release.
package main

import (
	"context"
	"log/slog"
	"os"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

type news struct{ From string }

var topic = fxbus.NewTopic[news]("town square.news")

type herald struct{ bus *fxbus.Bus }

func newHerald(bus *fxbus.Bus, log *slog.Logger) (*herald, error) {
	_, err := topic.Subscribe(bus, func(ctx context.Context, n news) error {
		log.Info("heard", "from", n.From, "metadata", fxbus.Metadata(ctx)["sender"])
		return nil
	})
	return &herald{bus}, err
}

func (h *herald) Run(ctx context.Context) error {
	name := os.Getenv("NAME")
	return service.Repeat(ctx, service.FixedDelay(50*time.Millisecond), func(ctx context.Context) error {
		return topic.Publish(fxbus.WithMetadata(ctx, "sender", name), h.bus, news{name})
	})
}

func main() {
	app.Main(func(*fxconf.Config) fx.Option { return fx.Options(nats.Module(), service.Provide(newHerald)) })
}
