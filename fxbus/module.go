package fxbus

import (
	"cmp"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus/internal/remote"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Module provides a *[Bus] that the section fxkit.bus configures, and that stops after
// all who take it. It needs fxconf.Module and service.Module; app.Main and fxtest add all three.
func Module() fx.Option { return fx.Provide(newFromConfig, checkConfig) }

type config struct {
	Timeout time.Duration `json:"timeout" validate:"gte=0"`
	// NATS belongs to package nats.
	NATS  fxconf.Value `json:"nats"`
	Queue int          `json:"queue" validate:"gte=0"`
}

const timeoutVariable = "VERTX_SERVICE_CLIENT_TIMEOUT"

// readConfig also returns the timeout for a section that sets none.
func readConfig(conf *fxconf.Config) (*fxconf.Live[config], time.Duration, error) {
	live, err := fxconf.NewLive[config](conf, fxconf.Path(conf.Prefix(), "bus"))
	text, set := conf.Variable(timeoutVariable)
	if !set || err != nil {
		return live, defaultTimeout, err
	}
	milliseconds, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil || milliseconds == 0 {
		return nil, 0, fmt.Errorf("$%s: %q is not a number of milliseconds above 0", timeoutVariable, text)
	}
	return live, time.Duration(milliseconds) * time.Millisecond, nil
}

func checkConfig(conf *fxconf.Config) wiring.Report {
	_, _, err := readConfig(conf)
	return wiring.Found(err).About(ctor.KeyFor[*Bus](""))
}

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Graph      *fxgraph.Graph
	Log        *slog.Logger     `optional:"true"`
	Transport  remote.Transport `optional:"true"`
}

func newFromConfig(in dependencies) (*Bus, error) {
	live, fallback, err := readConfig(in.Conf)
	if err != nil {
		return nil, wiring.Join(err)
	}
	c := live.Get()
	if url := c.NATS.Key("url"); url.Exists() && in.Transport == nil {
		return nil, wiring.Join(url.Errorf("the program cannot use NATS; add nats.Module() from fxbus/nats"))
	}
	in.Conf.Value(fxconf.Path(in.Conf.Prefix(), "bus", "queue")) // so that a change is logged as needing a restart
	b := New(Timeout(cmp.Or(c.Timeout, fallback)), Queue(c.Queue), Logger(cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "fxbus")))
	b.transport, b.redeploying = in.Transport, in.Graph.InLateCall
	live.OnChange(func(_, c config) { b.timeout.Store(int64(cmp.Or(c.Timeout, fallback))) })
	return b, in.Supervisor.Add(b, service.Named("fxbus"), service.ProvidedAs[*Bus](""), b.supervisedBy(in.Supervisor))
}
