package grpcclient_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"

	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxclient/grpcclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
)

func Example() {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer()
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	go func() { _ = server.Serve(port) }()
	defer server.Stop()

	type Backends struct {
		fx.In
		Orders *grpc.ClientConn `name:"orders"`
	}
	compose := func(*fxconf.Config) fx.Option { return fx.Options(fxsd.Module(), grpcclient.Module("orders")) }
	call := func(ctx context.Context, b Backends) error {
		res, err := grpc_health_v1.NewHealthClient(b.Orders).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
		fmt.Println(res.GetStatus(), err)
		return err
	}
	config := fxconf.Meta(fmt.Sprintf(`{"stores": [{"type": "json", "config": {
		"sd-records": [{"name": "orders", "location": {"host": "127.0.0.1", "port": %d}}]
	}}]}`, port.Addr().(*net.TCPAddr).Port))
	app.Run(context.Background(), compose, nil, app.Job(call), app.Config(config), app.Output(io.Discard, io.Discard))
	// Output: SERVING <nil>
}
