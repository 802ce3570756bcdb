package cluster_test

import (
	"context"
	"fmt"
	"io"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd/cluster"
)

type Janitor struct {
	cluster *cluster.Cluster
	app     fx.Shutdowner
}

func (j *Janitor) Run(ctx context.Context) error {
	return j.cluster.Lead(ctx, "janitor", func(context.Context, cluster.Term) error {
		fmt.Println("sweeping; members:", len(j.cluster.Members()))
		return j.app.Shutdown()
	})
}

func ExampleCluster_Lead() {
	app.Run(context.Background(), func(*fxconf.Config) fx.Option {
		return fx.Options(cluster.Module(), service.Provide(func(c *cluster.Cluster, s fx.Shutdowner) *Janitor { return &Janitor{c, s} }))
	}, nil, app.Output(io.Discard, io.Discard))
	// Output: sweeping; members: 1
}

// Sweeper runs only on the leader, and need not know that.
type Sweeper struct{ app fx.Shutdowner }

func (s *Sweeper) Run(context.Context) error {
	fmt.Println("sweeping")
	return s.app.Shutdown()
}

func ExampleAsLeader() {
	compose := func(conf *fxconf.Config) fx.Option {
		newSweeper := func(app fx.Shutdowner) *Sweeper { return &Sweeper{app} }
		return fx.Options(cluster.Module(), fxregistry.Module(conf, fxregistry.Define("Sweeper", newSweeper, cluster.AsLeader())))
	}
	app.Run(context.Background(), compose, []string{"--set", "registry:components.sweeper.main=Sweeper"}, app.Output(io.Discard, io.Discard))
	// Output: sweeping
}
