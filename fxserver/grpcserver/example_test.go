package grpcserver_test

import (
	"context"
	"fmt"
	"io"

	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
)

type Greeter struct {
	pb.UnimplementedTestServiceServer
}

func NewGreeter() *Greeter { return &Greeter{} }

func (g *Greeter) Register(r grpc.ServiceRegistrar) { pb.RegisterTestServiceServer(r, g) }

func (*Greeter) UnaryCall(context.Context, *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	return &pb.SimpleResponse{Username: "Ada"}, nil
}

func Example() {
	compose := func(*fxconf.Config) fx.Option {
		return fx.Options(grpcserver.Module("grpcServer"), grpcserver.Provide("grpcServer", NewGreeter))
	}
	call := func(ctx context.Context, server *grpcserver.Server) error {
		conn, err := grpc.NewClient(server.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		res, err := pb.NewTestServiceClient(conn).UnaryCall(ctx, &pb.SimpleRequest{})
		fmt.Println(res.GetUsername(), err)
		return err
	}
	config := fxconf.Meta(`{"stores": [{"type": "json", "config": {"grpcServer": {"host": "127.0.0.1", "port": 0}}}]}`)
	app.Run(context.Background(), compose, nil, app.Job(call), app.Config(config), app.Output(io.Discard, io.Discard))
	// Output: Ada <nil>
}
