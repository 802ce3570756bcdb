package telemetry_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
)

// A metric of the application's own appears beside fxkit's, at the admin server's /metrics.
func ExampleModule() {
	countOrders := func(metrics prometheus.Registerer) error {
		orders := prometheus.NewCounter(prometheus.CounterOpts{Name: "orders_total"})
		orders.Add(3)
		return metrics.Register(orders)
	}
	compose := func(*fxconf.Config) fx.Option {
		return fx.Options(telemetry.Module(), admin.Module(), fx.Invoke(countOrders))
	}
	type servers struct {
		fx.In
		Admin *fxserver.Server `name:"adminServer"`
	}
	scrape := func(_ context.Context, s servers) error {
		res, err := http.Get(s.Admin.URL() + "/metrics")
		if err != nil {
			return err
		}
		defer func() { _ = res.Body.Close() }()
		text, err := io.ReadAll(res.Body)
		for line := range strings.Lines(string(text)) {
			if strings.HasPrefix(line, "orders_total") || strings.HasPrefix(line, "fxkit_config_last") {
				fmt.Print(line)
			}
		}
		return err
	}
	app.Run(context.Background(), compose, []string{"--set", "adminServer.http.port=0"}, app.Job(scrape), app.Output(io.Discard, io.Discard))
	// Output:
	// fxkit_config_last_reload_successful 1
	// orders_total 3
}
