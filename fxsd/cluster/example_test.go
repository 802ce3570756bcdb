package cluster_test

import (
	"context"
	"fmt"
	"io"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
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
