// Live changes its components while it runs. It puts a copy of live.conf in a temporary folder and
// says where. Edit that, and ask for /stock as often as you like: no request fails.
package main

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
)

//go:embed live.conf
var original string

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf,
			fxregistry.Define("Store", NewStore, fxregistry.Config[StoreConfig](), fxregistry.Supervise(fxbus.Subscribes((*Store).handlers))),
			fxregistry.Define("Stocktaker", NewStocktaker, fxregistry.Config[StocktakerConfig]()),
			fxregistry.Define("StockRoute", NewStockRoute),
			fxserver.Definitions(),
		),
		fxserver.Module("apiServer"),
		admin.Module(),
	)
}

// A real program calls app.Main, and is given its file with -conf. This one has a folder to remove at the end.
func main() {
	status, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(status)
}

func run() (status int, _ error) {
	dir, err := os.MkdirTemp("", "fxkit-live-")
	if err != nil {
		return 1, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	file := filepath.Join(dir, "live.conf")
	if err := os.WriteFile(file, []byte(original), 0o600); err != nil {
		return 1, err
	}
	fmt.Fprintln(os.Stderr, "edit", file)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	meta := fmt.Sprintf(`{"stores": [{"type": "file", "config": {"path": %q}}]}`, file)
	return app.Run(ctx, compose, os.Args[1:], app.Config(fxconf.Meta(meta))), nil
}
