package bench_test

import (
	"context"
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/fxkit/fxkit/fxclient/grpcclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
)

type greeter struct {
	pb.UnimplementedTestServiceServer
}

func (g greeter) Register(r grpc.ServiceRegistrar) { pb.RegisterTestServiceServer(r, g) }

func (greeter) UnaryCall(context.Context, *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	return &pb.SimpleResponse{Username: "Hello world!"}, nil
}

// Bare grpc-go's time over ours is our share of its throughput: with our server, and with our client too.
func BenchmarkGRPC(b *testing.B) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(b, err)
	bare := grpc.NewServer()
	greeter{}.Register(bare)
	go func() { _ = bare.Serve(port) }()
	b.Cleanup(bare.Stop)

	var (
		server *grpcserver.Server
		in     struct {
			fx.In
			Conn *grpc.ClientConn `name:"hello"`
		}
	)
	fxtest.Start(b, func(*fxconf.Config) fx.Option {
		return fx.Options(grpcserver.Module("grpcServer"), grpcserver.Provide("grpcServer", func() greeter { return greeter{} }))
	}, fxtest.Populate(&server))
	fxtest.Start(b, func(*fxconf.Config) fx.Option { return fx.Options(fxsd.Module(), grpcclient.Module("hello")) }, fxtest.Populate(&in),
		fxtest.Text(fmt.Sprintf(`sd-records = [{name = hello, location {host = "127.0.0.1", port = %d}}]`, server.Addr().Port())))

	dial := func(address fmt.Stringer) *grpc.ClientConn {
		conn, err := grpc.NewClient(address.String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
		require.NoError(b, err)
		b.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	run := func(conn *grpc.ClientConn) func() {
		client := pb.NewTestServiceClient(conn)
		return func() {
			var all sync.WaitGroup
			for range connections {
				all.Go(repeat(requestsEach, func() {
					if _, err := client.UnaryCall(b.Context(), &pb.SimpleRequest{}); err != nil {
						b.Error(err)
					}
				}))
			}
			all.Wait()
		}
	}
	compare(b, connections*requestsEach, contender{"bare", run(dial(port.Addr()))}, contender{"server", run(dial(server.Addr()))}, contender{"both", run(in.Conn)})
}
