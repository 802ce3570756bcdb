package fxregistry_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"go.uber.org/goleak"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// worker is a service that remembers what it was constructed from.
type worker struct {
	fxregistry.Entry
	config workerConfig
}

type workerConfig struct {
	Text string `json:"text" default:"default"`
	Port int    `json:"port"`
}

func (*worker) Start(context.Context) error { return nil }

func defineWorker() fxregistry.Definition {
	return fxregistry.Define("Worker", func(e fxregistry.Entry, c workerConfig) *worker { return &worker{e, c} }, fxregistry.Config[workerConfig]())
}

func deploying(definitions ...fxregistry.Definition) func(*fxconf.Config) fx.Option {
	return func(conf *fxconf.Config) fx.Option {
		return fxregistry.Module(conf, append(definitions, defineWorker())...)
	}
}

// workers builds an application, and returns it with its registry:w.
func workers(t *testing.T, config string) (*fxtest.App, fxregistry.Collection[*worker]) {
	t.Helper()
	var all fxregistry.Collection[*worker]
	return fxtest.Start(t, deploying(), fxtest.Text(config), fxtest.With(fxregistry.Collect[*worker]("w")), fxtest.Populate(&all)), all
}

func problems(t *testing.T, compose func(*fxconf.Config) fx.Option, config string, opts ...fxtest.Option) string {
	t.Helper()
	_, err := fxtest.TryNew(t, compose, append(opts, fxtest.Text(config))...)
	require.Error(t, err)
	return err.Error()
}

func statuses(app *fxtest.App) map[string]service.Status {
	all := map[string]service.Status{}
	for _, s := range app.Supervisor().Snapshot() {
		if !s.Hook {
			all[s.Name] = s
		}
	}
	return all
}
