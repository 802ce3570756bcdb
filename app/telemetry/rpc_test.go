package telemetry_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/propagation"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxclient/grpcclient"
	"github.com/fxkit/fxkit/fxclient/sqldb"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func observed(opts ...fx.Option) func(*fxconf.Config) fx.Option {
	return func(*fxconf.Config) fx.Option {
		return fx.Options(telemetry.Module(), admin.Module(), fx.Options(opts...))
	}
}

func assertMetrics(t *testing.T, a *fxtest.App, lines ...string) {
	t.Helper()
	_, text := proctest.Get(a.Client(), a.Server(admin.Server).URL()+"/metrics")
	for _, line := range lines {
		assert.True(t, strings.Contains(text, "\n"+line+"\n"), line) //nolint:testifylint // the text is too long to show
	}
}

type emptyService struct {
	pb.UnimplementedTestServiceServer
}

func (s emptyService) Register(r grpc.ServiceRegistrar) { pb.RegisterTestServiceServer(r, s) }

func (emptyService) EmptyCall(context.Context, *pb.Empty) (*pb.Empty, error) { return &pb.Empty{}, nil }

func TestGRPCCallsAreCountedAndTraced(t *testing.T) {
	var (
		server *grpcserver.Server
		in     struct {
			fx.In
			Conn *grpc.ClientConn `name:"orders"`
		}
	)
	collector := otlptest.Start(t)
	text := fmt.Sprintf("adminServer.http.port = 0, fxkit.telemetry.endpoint = %q\n", collector.URL)
	back := fxtest.Start(t, observed(grpcserver.Module("grpcServer"), grpcserver.Provide("grpcServer", func() emptyService { return emptyService{} })),
		fxtest.Text(text+"fxkit.telemetry.serviceName = back"), fxtest.Populate(&server))
	front := fxtest.Start(t, observed(grpcclient.Module("orders")), fxtest.Populate(&in),
		fxtest.Text(text+fmt.Sprintf(`fxkit.telemetry.serviceName = front, orders.serviceLocation {host = "127.0.0.1", port = %d}`, server.Addr().Port())))

	parent := propagation.MapCarrier{"traceparent": strings.TrimPrefix(otlptest.TraceParent, "Traceparent: ")}
	client := pb.NewTestServiceClient(in.Conn)
	_, err := client.EmptyCall(propagation.TraceContext{}.Extract(t.Context(), parent), &pb.Empty{})
	require.NoError(t, err)
	stream, err := client.StreamingOutputCall(t.Context(), &pb.StreamingOutputCallRequest{})
	require.NoError(t, err)
	_, err = stream.Recv()
	require.Error(t, err)
	require.Error(t, in.Conn.Invoke(t.Context(), "/made.Up/Method", &pb.Empty{}, &pb.Empty{}))

	assertMetrics(t, back,
		`fxkit_grpc_server_call_duration_seconds_count{code="OK",method="grpc.testing.TestService/EmptyCall",server="grpcServer"} 1`,
		`fxkit_grpc_server_call_duration_seconds_count{code="Unimplemented",method="unknown/unknown",server="grpcServer"} 1`)
	assertMetrics(t, front,
		`fxkit_grpc_client_call_duration_seconds_count{code="Unimplemented",method="grpc.testing.TestService/StreamingOutputCall",service="orders"} 1`)
	_, routes := back.Get("/routes")
	assert.Contains(t, routes, "/grpc.testing.TestService/EmptyCall")
	front.Stop()
	back.Stop()
	assert.Equal(t, []string{"front: grpc.testing.TestService/EmptyCall", "back: grpc.testing.TestService/EmptyCall"}, collector.Chain(otlptest.TraceID, otlptest.SpanID))
}

// idleDriver has connections that can only be closed.
type idleDriver struct{ driver.Conn }

func (d idleDriver) Open(string) (driver.Conn, error) { return d, nil }
func (idleDriver) Close() error                       { return nil }

func TestMain(m *testing.M) {
	sql.Register("idle", idleDriver{})
	m.Run()
}

func TestPoolsAreMeasured(t *testing.T) {
	var db *sql.DB
	a := fxtest.Start(t, observed(sqldb.Module("db")), fxtest.Populate(&db), fxtest.Text(`adminServer.http.port = 0, db {url = "idle:", maxOpen = 7}`))
	conn, err := db.Conn(t.Context())
	require.NoError(t, err)
	assertMetrics(t, a, `fxkit_sql_connections{pool="db",state="in_use"} 1`, `fxkit_sql_max_connections{pool="db"} 7`, `fxkit_sql_waits_total{pool="db"} 0`)
	require.NoError(t, conn.Close())
}
