package grpcserver_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/grpcserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
)

func TestServicesComeFromCodeAGroupOrAnEntry(t *testing.T) {
	grouped := fx.Annotate(func() grpcserver.Service { return &echo{name: "group"} }, fx.ResultTags(`group:"grpc-services"`))
	assert.Equal(t, "code", start(t, "", serving(&echo{name: "code"})).ask(t.Context()))
	assert.Equal(t, "group", start(t, "", fx.Provide(grouped)).ask(t.Context()))
	assert.Equal(t, "entry", start(t, `"registry:grpc".echo { main = Echo, options.instances = 2 }, echo = entry`).ask(t.Context()))

	empty := start(t, "")
	assert.Equal(t, "Unimplemented", empty.ask(t.Context()))
	assert.Len(t, empty.Logged("the server has no service"), 1)
}

func TestInterceptorsRunByTheirOrder(t *testing.T) {
	seen := make(chan string, 6)
	noting := func(order int, name string) func() grpcserver.Interceptor {
		return func() grpcserver.Interceptor {
			return grpcserver.Interceptor{
				Order: order, Name: name,
				Unary: func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
					seen <- name
					return next(ctx, req)
				},
				Stream: func(impl any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
					seen <- strings.ToUpper(name)
					return next(impl, stream)
				},
			}
		}
	}
	r := start(t, "", serving(&echo{}), grpcserver.Provide("grpcServer", noting(1, "c")), grpcserver.Provide("grpcServer", noting(0, "b")),
		fx.Provide(fx.Annotate(noting(0, "a"), fx.ResultTags(`group:"grpc-interceptors"`))))
	r.ask(t.Context())
	r.open(t.Context())
	assert.Equal(t, "abcABC", <-seen+<-seen+<-seen+<-seen+<-seen+<-seen)
}

func TestAPanicGivesInternalAndOneLogLine(t *testing.T) {
	r := start(t, "", serving(&echo{before: func(context.Context) { panic("private") }}))
	_, err := r.UnaryCall(t.Context(), &pb.SimpleRequest{})
	assert.EqualError(t, err, "rpc error: code = Internal desc = internal error")
	assert.Len(t, r.Logged("private"), 1)
	code, _ := r.open(t.Context())
	assert.Equal(t, codes.Internal, code)
	assert.Len(t, r.Logged("private"), 2)
}

func TestMessagesAreBounded(t *testing.T) {
	r := start(t, `grpcServer { maxReceiveSize = 1KiB, maxSendSize = 2KiB }`, serving(&echo{}))
	for _, c := range []struct {
		in, out int32
		want    codes.Code
	}{{1000, 2000, codes.OK}, {1025, 0, codes.ResourceExhausted}, {0, 2049, codes.ResourceExhausted}} {
		_, err := r.UnaryCall(t.Context(), &pb.SimpleRequest{Payload: &pb.Payload{Body: make([]byte, c.in)}, ResponseSize: c.out})
		assert.Equal(t, c.want, status.Code(err), c)
	}
}

func TestReflectionIsOptIn(t *testing.T) {
	r := start(t, "grpcServer.reflection = false", serving(&echo{}))
	list := func() string {
		stream, err := grpc_reflection_v1.NewServerReflectionClient(r.conn).ServerReflectionInfo(t.Context())
		require.NoError(t, err)
		_ = stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}) // Recv has the error
		res, err := stream.Recv()
		return fmt.Sprint(res, err)
	}
	assert.Contains(t, list(), "Unimplemented")
	r.Reconfigure("grpcServer.reflection = true")
	assert.Contains(t, list(), "grpc.testing.TestService")
}

type database struct{ away atomic.Bool }

func (*database) Start(context.Context) error { return nil }

func (d *database) CheckReady(context.Context) error {
	if d.away.Load() {
		return errors.New("away")
	}
	return nil
}

func TestHealthFollowsTheSupervisor(t *testing.T) {
	db := &database{}
	r := start(t, "", serving(&echo{}), service.Provide(func() *database { return db }, service.Named("db")))
	r.AssertStartsBefore("db", "grpcServer")
	client := grpc_health_v1.NewHealthClient(r.conn)
	check := func(name string) string {
		res, err := client.Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: name})
		return fmt.Sprint(res.GetStatus(), " ", status.Code(err))
	}
	watch, err := client.Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	require.NoError(t, err)
	next := func() string {
		res, err := watch.Recv()
		return fmt.Sprint(res.GetStatus(), " ", status.Code(err))
	}
	assert.Equal(t, "SERVING OK", next())
	assert.Equal(t, "SERVING OK", check("grpc.testing.TestService"))
	assert.Equal(t, "UNKNOWN NotFound", check("other"))

	db.away.Store(true)
	assert.Equal(t, "NOT_SERVING OK", next())
	assert.Equal(t, "NOT_SERVING OK", check(""))
	assert.Equal(t, "SERVING OK", check("liveness"))
	db.away.Store(false)
	assert.Equal(t, "SERVING OK", next())

	r.Stop()
	assert.Equal(t, "NOT_SERVING OK", next())
	assert.Equal(t, "UNKNOWN Unavailable", next())
}

func TestAStopWaitsForACallAndDrainsAStream(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	r := start(t, "", serving(&echo{name: "answered", before: func(ctx context.Context) {
		if grpcserver.Draining(ctx) == nil {
			close(entered)
			<-release
		}
	}}))
	_, end := r.open(t.Context())
	var clients sync.WaitGroup
	clients.Go(func() { assert.Equal(t, "answered", r.ask(t.Context())) })
	clients.Go(func() {
		assert.ErrorIs(t, end(), io.EOF)
		close(release)
	})
	<-entered
	r.Stop()
	clients.Wait()
}

func TestAStopWaitsNeitherForReflectionNorForASilentConnection(t *testing.T) {
	r := start(t, "grpcServer { reflection = true, headerTimeout = 1h }", serving(&echo{}))
	silent, err := net.Dial("tcp", r.server.Addr().String())
	require.NoError(t, err)
	defer func() { _ = silent.Close() }()
	_, err = silent.Read(make([]byte, 1)) // the server's settings
	require.NoError(t, err)
	stream, err := grpc_reflection_v1.NewServerReflectionClient(r.conn).ServerReflectionInfo(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	_, err = stream.Recv()
	require.NoError(t, err)

	assert.NoError(t, r.TryStop())
	_, err = stream.Recv()
	assert.Equal(t, codes.Unavailable, status.Code(err))
}

func TestAStreamThatStaysIsEndedAtTheDeadline(t *testing.T) {
	r := start(t, "fxkit.app.gracePeriod = 200ms", serving(&echo{stubborn: true}))
	_, end := r.open(t.Context())
	assert.ErrorContains(t, r.TryStop(), "grpcServer")
	assert.Equal(t, codes.Unavailable, status.Code(end()))
}

func TestTLSHasTheKeysOfTheHTTPServer(t *testing.T) {
	server, client := certtest.New(t, "server"), certtest.New(t, "client")
	r := start(t, fmt.Sprintf(`grpcServer { ssl = true, clientAuth = REQUIRED, pemKeyCertOptions { certValue = %q, keyValue = %q }, pemTrustOptions.certValues = [%q] }`,
		server.CertPEM, server.KeyPEM, client.CertPEM), serving(&echo{name: "secure"}))
	assert.True(t, r.server.TLS())
	assert.Equal(t, "Unavailable", r.ask(t.Context()), "without TLS")
	r.dial(grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: server.Pool})))
	assert.Equal(t, "Unavailable", r.ask(t.Context()), "without a certificate")
	r.dial(grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: server.Pool, Certificates: []tls.Certificate{client.Certificate}})))
	assert.Equal(t, "secure", r.ask(t.Context()))
}

func TestMistakesAreToldBeforeTheStart(t *testing.T) {
	ownHealth := func() grpcserver.ServiceFunc {
		return func(r grpc.ServiceRegistrar) { grpc_health_v1.RegisterHealthServer(r, health.NewServer()) }
	}
	pass := func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		return next(ctx, req)
	}
	for want, c := range map[string]struct {
		text string
		opt  fx.Option
	}{
		"is served already":                           {`"registry:grpc".echo.main = Echo, echo = x`, serving(&echo{})},
		"has the health service already":              {"", grpcserver.Provide("grpcServer", ownHealth)},
		"the constructor returns a string":            {"", grpcserver.Provide("grpcServer", func() string { return "" })},
		`no grpcserver.Module("grpc")`:                {"", grpcserver.Provide("grpc", func() *echo { return &echo{} })},
		"cannot be served":                            {`"registry:grpc".users.main = fxkit.Users, users {}`, fx.Options()},
		`there is no "registry:rpc"`:                  {`grpcServer.registry = rpc`, fx.Options()},
		"NO_HOST":                                     {`grpcServer.host = "$env:NO_HOST"`, fx.Options()},
		"Register of grpcserver.ServiceFunc panicked": {"", grpcserver.Provide("grpcServer", func() grpcserver.ServiceFunc { return nil })},
		"an interceptor as an option":                 {"", grpcserver.Module("other", grpc.ChainUnaryInterceptor(pass))},
		`into the group "grpc-interceptors"`:          {"", fx.Supply(fx.Annotated{Group: "grpc-interceptors", Target: grpc.UnaryServerInterceptor(pass)})},
		`a *grpcserver_test.echo into the group`:      {"", fx.Supply(fx.Annotated{Group: "grpc-services", Target: &echo{}})},
		"NOT_SET":                                     {`grpcServer.auth = "$env:NOT_SET"`, fx.Options()},
		"grpcServer.maxSendSize":                      {`grpcServer.maxSendSize = 0`, fx.Options()},
	} {
		_, err := fxtest.TryNew(t, composed(c.opt), fxtest.Text(c.text))
		assert.ErrorContains(t, err, want)
	}
}

func TestTheCommandLineKnowsTheServer(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = taken.Close() }()
	run := func(section string, args ...string) string {
		var out strings.Builder
		meta := fmt.Sprintf(`{"stores": [{"type": "json", "config": {%q: {"host": "127.0.0.1", "port": %d}}}]}`, section, taken.Addr().(*net.TCPAddr).Port)
		app.Run(t.Context(), composed(serving(&echo{})), args, app.Output(&out, &out), app.Config(fxconf.Meta(meta)))
		return out.String()
	}
	assert.Contains(t, run("grpcServer"), "choose another grpcServer.port")
	assert.Contains(t, run("grpcServr"), `is "grpcServr" misspelled?`)
	assert.Regexp(t, `grpcServer +gRPC +/grpc.testing.TestService/UnaryCall`, run("grpcServer", "routes"))
}

const redeployable = `"registry:grpc" { config { redeploy = true, drainTimeout = 200ms } }` + "\n"

func echoNamed(name string) string {
	return redeployable + `"registry:grpc".echo.main = Echo, echo = ` + name
}

func TestAServiceIsAddedRebuiltAndRemovedWhileItIsCalled(t *testing.T) {
	r := start(t, redeployable)
	r.Reconfigure(echoNamed("v0"))
	ctx, stop := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for ctx.Err() == nil {
				assert.Regexp(t, `^v\d+$`, r.ask(t.Context()))
			}
		})
	}
	for i := range 20 {
		text := strings.Replace(echoNamed(fmt.Sprint("v", i+1)), "200ms", "1m", 1) + fmt.Sprintf(`, "registry:grpc".echo.overlap = %t`, i%2 == 0)
		r.Reconfigure(text)
		assert.Equal(t, fmt.Sprint("v", i+1), r.ask(t.Context()))
	}
	stop()
	callers.Wait()
	r.Reconfigure(redeployable)
	assert.Equal(t, "Unimplemented", r.ask(t.Context()))
}

func TestAStreamOnARetiredServiceEndsAtItsLimit(t *testing.T) {
	for name, want := range map[string]codes.Code{"polite": codes.Unknown, "stubborn": codes.Unavailable} {
		r := start(t, echoNamed(name))
		_, end := r.open(t.Context())
		began := time.Now()
		r.Reconfigure(echoNamed("next"))
		assert.GreaterOrEqual(t, time.Since(began), 200*time.Millisecond)
		assert.Equal(t, want, status.Code(end()), name) // io.EOF has no code
	}
}

func TestAHandlerThatWaitsInRecvDoesNotOutliveItsService(t *testing.T) {
	r := start(t, echoNamed("old"))
	stream, err := r.FullDuplexCall(t.Context())
	require.NoError(t, err)
	require.NoError(t, stream.Send(&pb.StreamingOutputCallRequest{}))
	_, err = stream.Recv()
	require.NoError(t, err)
	r.Reconfigure(echoNamed("next"))
	_, err = stream.Recv()
	assert.Equal(t, codes.Unavailable, status.Code(err))
}
