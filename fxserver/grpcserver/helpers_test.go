package grpcserver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
)

// echo answers with its name and the user's. Its stream answers each message, and returns when it is told to drain.
type echo struct {
	pb.UnimplementedTestServiceServer
	name     string
	before   func(context.Context)
	stubborn bool
}

func (e *echo) Register(r grpc.ServiceRegistrar) { pb.RegisterTestServiceServer(r, e) }

func (*echo) EmptyCall(context.Context, *pb.Empty) (*pb.Empty, error) { return &pb.Empty{}, nil }

func (e *echo) UnaryCall(ctx context.Context, req *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	if e.before != nil {
		e.before(ctx)
	}
	user, _ := auth.Current(ctx)
	return &pb.SimpleResponse{ServerId: e.name, Username: user.Name, Payload: &pb.Payload{Body: make([]byte, req.GetResponseSize())}}, nil
}

func (e *echo) StreamingOutputCall(_ *pb.StreamingOutputCallRequest, stream grpc.ServerStreamingServer[pb.StreamingOutputCallResponse]) error {
	ctx := stream.Context()
	if e.before != nil {
		e.before(ctx)
	}
	if err := stream.Send(&pb.StreamingOutputCallResponse{}); err != nil {
		return err
	}
	draining := grpcserver.Draining(ctx)
	if e.stubborn {
		draining = nil
	}
	select {
	case <-draining:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (*echo) FullDuplexCall(stream grpc.BidiStreamingServer[pb.StreamingOutputCallRequest, pb.StreamingOutputCallResponse]) error {
	for {
		if _, err := stream.Recv(); err != nil {
			return nil
		}
		if err := stream.Send(&pb.StreamingOutputCallResponse{}); err != nil {
			return err
		}
	}
}

func serving(e *echo) fx.Option { return grpcserver.Provide("grpcServer", func() *echo { return e }) }

// composed has the server, opts, and the definition Echo, whose section is its name.
func composed(opts ...fx.Option) func(*fxconf.Config) fx.Option {
	newEcho := func(name string) *echo { return &echo{name: name, stubborn: name == "stubborn"} }
	return func(conf *fxconf.Config) fx.Option {
		return fx.Options(grpcserver.Module("grpcServer"), fx.Options(opts...),
			fxregistry.Module(conf, auth.Definitions(), fxregistry.Define("Echo", newEcho, fxregistry.Config[string]())))
	}
}

type running struct {
	*fxtest.App
	pb.TestServiceClient
	t      *testing.T
	server *grpcserver.Server
	conn   *grpc.ClientConn
}

func start(t *testing.T, text string, opts ...fx.Option) *running {
	r := &running{t: t}
	r.App = fxtest.Start(t, composed(opts...), fxtest.Text(text), fxtest.Populate(&r.server))
	r.dial(grpc.WithTransportCredentials(insecure.NewCredentials()))
	return r
}

func (r *running) dial(opts ...grpc.DialOption) {
	conn, err := grpc.NewClient(r.server.Addr().String(), opts...)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	r.conn, r.TestServiceClient = conn, pb.NewTestServiceClient(conn)
}

// ask returns the name of the service that has answered, or else the code.
func (r *running) ask(ctx context.Context) string {
	res, err := r.UnaryCall(ctx, &pb.SimpleRequest{})
	if err != nil {
		return status.Code(err).String()
	}
	return res.GetServerId()
}

// open returns once the stream's handler runs, or has been refused. end waits for the error that ends it.
func (r *running) open(ctx context.Context) (first codes.Code, end func() error) {
	stream, err := r.StreamingOutputCall(ctx, &pb.StreamingOutputCallRequest{})
	require.NoError(r.t, err)
	receive := func() error {
		_, err := stream.Recv()
		return err
	}
	return status.Code(receive()), receive
}
