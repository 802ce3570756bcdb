//go:build integration

package acceptance_test

import (
	"context"
	"fmt"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxclient/grpcclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxsd/consul"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

// instance answers with its name. A stream with a payload does not heed the server's stop.
type instance struct {
	pb.UnimplementedTestServiceServer
	name   string
	app    *fxtest.App
	server *grpcserver.Server
}

func (i *instance) Register(r grpc.ServiceRegistrar) { pb.RegisterTestServiceServer(r, i) }

func (i *instance) UnaryCall(context.Context, *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	time.Sleep(5 * time.Millisecond) // so that calls are under way when it stops
	return &pb.SimpleResponse{ServerId: i.name}, nil
}

func (*instance) StreamingOutputCall(req *pb.StreamingOutputCallRequest, stream grpc.ServerStreamingServer[pb.StreamingOutputCallResponse]) error {
	draining := grpcserver.Draining(stream.Context())
	if req.GetPayload() != nil {
		draining = nil
	}
	if err := stream.Send(&pb.StreamingOutputCallResponse{}); err != nil {
		return err
	}
	select {
	case <-draining:
		return nil
	case <-stream.Context().Done():
		return stream.Context().Err()
	}
}

// openStream returns a function that waits for its end.
func (i *instance) openStream(t *testing.T, payload *pb.Payload) (end func() error) {
	conn, err := grpc.NewClient(i.server.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	stream, err := pb.NewTestServiceClient(conn).StreamingOutputCall(t.Context(), &pb.StreamingOutputCallRequest{Payload: payload})
	require.NoError(t, err)
	receive := func() error {
		_, err := stream.Recv()
		return err
	}
	require.NoError(t, receive())
	return receive
}

func withConsul(t *testing.T, agent *realtest.Server, module string, own fx.Option, opts ...fxtest.Option) *fxtest.App {
	compose := func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxregistry.Module(conf, fxsd.Definitions(), consul.Definitions()), own)
	}
	return fxtest.Start(t, compose, append(opts, fxtest.Resources(consul.Resources()), fxtest.Text(fmt.Sprintf("modules = [%q]", module)),
		fxtest.Env("CONSUL_HOST", "127.0.0.1"), fxtest.Env("CONSUL_PORT", agent.Port))...)
}

func TestARollingRestartOfGRPCInstancesFailsNoCall(t *testing.T) {
	agent := realtest.Consul(t)
	var (
		answered sync.Map
		in       struct {
			fx.In
			Conn *grpc.ClientConn `name:"orders"`
		}
	)
	launch := func(name string) *instance {
		i := &instance{name: name}
		i.app = withConsul(t, agent, "sd-registrar/consul",
			fx.Options(grpcserver.Module("grpcServer"), grpcserver.Provide("grpcServer", func() *instance { return i })),
			fxtest.Env("REGISTER_SD_SERVICE_NAME", "orders"), fxtest.Env("REGISTER_SD_SERVER_VERTICLE_ADDRESS", "grpcServer"),
			fxtest.Env("REGISTER_SD_HEALTHCHECK_INTERVAL", "1s"), fxtest.Text("fxkit.app.gracePeriod = 4s"), fxtest.Populate(&i.server))
		return i
	}
	awaitAnswer := func(name string) {
		require.Eventually(t, func() bool { _, ok := answered.Load(name); return ok || t.Failed() }, time.Minute, 10*time.Millisecond, name)
	}
	old := []*instance{launch("a"), launch("b"), launch("c")}
	withConsul(t, agent, "sd-provider/consul", fx.Options(fxsd.Module(), grpcclient.Module("orders")), fxtest.Populate(&in))
	client := pb.NewTestServiceClient(in.Conn)
	_, err := client.UnaryCall(t.Context(), &pb.SimpleRequest{}, grpc.WaitForReady(true)) // only Consul's gRPC check makes an instance known
	require.NoError(t, err)

	ctx, stop := context.WithTimeout(t.Context(), 5*time.Minute)
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	for range 4 {
		callers.Go(func() {
			for ctx.Err() == nil {
				res, err := client.UnaryCall(t.Context(), &pb.SimpleRequest{})
				if !assert.NoError(t, err) {
					return
				}
				answered.Store(res.GetServerId(), true)
			}
		})
	}
	for _, i := range old {
		awaitAnswer(i.name)
	}
	for _, i := range old {
		drained := i.openStream(t, nil)
		if i.name == "c" {
			cutOff := i.openStream(t, &pb.Payload{})
			assert.ErrorContains(t, i.app.TryStop(), "grpcServer")
			assert.Equal(t, codes.Unavailable, status.Code(cutOff()))
		} else {
			i.app.Stop()
		}
		assert.ErrorIs(t, drained(), io.EOF)
		awaitAnswer(launch("new " + i.name).name)
	}
}
