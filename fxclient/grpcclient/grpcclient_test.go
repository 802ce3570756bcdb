package grpcclient_test

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxclient/grpcclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
)

// instance is a bare grpc-go server that answers with its name.
type instance struct {
	pb.UnimplementedTestServiceServer
	name     string
	port     int
	failures atomic.Int32
}

func listen(t *testing.T, name string, opts ...grpc.ServerOption) *instance {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	i, server := &instance{name: name, port: port.Addr().(*net.TCPAddr).Port}, grpc.NewServer(opts...)
	pb.RegisterTestServiceServer(server, i)
	go func() { _ = server.Serve(port) }()
	t.Cleanup(server.Stop)
	return i
}

func (i *instance) UnaryCall(ctx context.Context, req *pb.SimpleRequest) (*pb.SimpleResponse, error) {
	if i.name == "silent" {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	if i.failures.Add(-1) >= 0 {
		return nil, status.Error(codes.Unavailable, "not now")
	}
	return &pb.SimpleResponse{ServerId: i.name, Payload: &pb.Payload{Body: make([]byte, req.GetResponseSize())}}, nil
}

func (i *instance) location() string {
	return fmt.Sprintf(`{host = "127.0.0.1", port = %d, ssl = %t}`, i.port, i.name == "secure")
}

func records(instances ...*instance) string {
	var all []string
	for _, i := range instances {
		all = append(all, fmt.Sprintf(`{name = orders, location %s, metadata.tags = [%s]}`, i.location(), i.name))
	}
	return "sd-records = [" + strings.Join(all, ", ") + "]\n"
}

func compose(*fxconf.Config) fx.Option { return fx.Options(fxsd.Module(), grpcclient.Module("orders")) }

type connections struct {
	fx.In
	Orders *grpc.ClientConn `name:"orders"`
}

type caller struct {
	*fxtest.App
	connections
	t *testing.T
}

func start(t *testing.T, text string, opts ...fxtest.Option) *caller {
	c := &caller{t: t}
	c.App = fxtest.Start(t, compose, append(opts, fxtest.Text(text), fxtest.Populate(&c.connections))...)
	return c
}

// ask returns the name of the instance that has answered, or else the error.
func (c *caller) ask() string {
	res, err := pb.NewTestServiceClient(c.Orders).UnaryCall(c.t.Context(), &pb.SimpleRequest{})
	if err != nil {
		return err.Error()
	}
	return res.GetServerId()
}

// awaitAnswersFrom waits until exactly these instances answer.
func (c *caller) awaitAnswersFrom(names ...string) {
	c.t.Helper()
	assert.EventuallyWithT(c.t, func(t *assert.CollectT) {
		seen := map[string]bool{}
		for range 12 {
			seen[c.ask()] = true
		}
		assert.Equal(t, names, slices.Sorted(maps.Keys(seen)))
	}, 20*time.Second, time.Millisecond)
}

func TestCallsAreSpreadOverTheInstancesThatDiscoveryHasNow(t *testing.T) {
	a, b, c := listen(t, "a"), listen(t, "b"), listen(t, "c")
	client := start(t, records(a, b), fxtest.CheckLeaks())
	client.awaitAnswersFrom("a", "b")
	client.Reconfigure(records(b, c))
	client.awaitAnswersFrom("b", "c")
	client.Reconfigure(records())
	assert.Eventually(t, func() bool { return strings.Contains(client.ask(), fxsd.ErrNoInstances.Error()) }, 20*time.Second, time.Millisecond)
	client.Reconfigure(records(a, c))
	client.awaitAnswersFrom("a", "c")
	client.Stop()
	assert.Equal(t, connectivity.Shutdown, client.Orders.GetState())
}

func TestAServiceWithoutInstancesIsNamed(t *testing.T) {
	assert.Contains(t, start(t, "").ask(), "orders: "+fxsd.ErrNoInstances.Error())
}

func TestTagsAndAFixedLocationChooseTheInstance(t *testing.T) {
	a, b := listen(t, "a"), listen(t, "b")
	start(t, records(a, b)+"orders.serviceTags = [b]").awaitAnswersFrom("b")
	start(t, records(b)+"orders.serviceLocation "+a.location()).awaitAnswersFrom("a")
}

func TestRetriesAndTheTimeoutAreHandedToGRPC(t *testing.T) {
	a := listen(t, "a")
	client := start(t, records(a)+"orders.retries = 2")
	a.failures.Store(2)
	assert.Equal(t, "a", client.ask())
	a.failures.Store(3)
	assert.Contains(t, client.ask(), "not now")

	assert.Contains(t, start(t, records(listen(t, "silent"))+"orders.responseTimeout = 50ms").ask(), "DeadlineExceeded")
}

type silentProvider struct{}

func (silentProvider) Watch(ctx context.Context, _ string, _ func([]fxsd.Instance, error)) {
	<-ctx.Done()
}

func TestTheTimeoutCoversTheWaitForDiscovery(t *testing.T) {
	discovery := fxsd.New(silentProvider{})
	t.Cleanup(func() { _ = discovery.Stop(context.Background()) })
	client := start(t, "orders.responseTimeout = 50ms", fxtest.Replace(discovery))
	assert.Contains(t, client.ask(), "DeadlineExceeded")
	_, err := pb.NewTestServiceClient(client.Orders).FullDuplexCall(t.Context())
	assert.Equal(t, codes.DeadlineExceeded, status.Code(err))
}

func TestAnAnswerIsBounded(t *testing.T) {
	client := start(t, records(listen(t, "a"))+"orders.maxReceiveSize = 1KiB")
	_, err := pb.NewTestServiceClient(client.Orders).UnaryCall(t.Context(), &pb.SimpleRequest{ResponseSize: 1025})
	assert.Equal(t, codes.ResourceExhausted, status.Code(err))
}

func TestTLSIsUsedForAnInstanceThatAsksForIt(t *testing.T) {
	cert := certtest.New(t, "orders", "orders.test")
	secure, plain := listen(t, "secure", grpc.Creds(credentials.NewTLS(cert.Server()))), listen(t, "plain")
	trust := fmt.Sprintf("orders.pemTrustOptions.certValues = [%q]\n", cert.CertPEM)
	start(t, records(secure, plain)+trust+"orders.serverName = orders.test").awaitAnswersFrom("plain", "secure")
	assert.Contains(t, start(t, records(secure)+trust).ask(), "certificate")
	assert.Contains(t, start(t, records(plain)+trust+"orders.ssl = true").ask(), "handshake")
}

func TestMistakesAreToldBeforeTheStart(t *testing.T) {
	for text, want := range map[string]string{
		`orders.retries = 5`:                                        "orders.retries",
		`orders.serviceTags = "$env:NO_TAGS"`:                       "NO_TAGS",
		`orders.ssl = "$env:NOT_SET"`:                               "NOT_SET",
		`orders { retries = 1, serviceConfig.methodConfig = [] }`:   "keep one",
		`orders.serviceConfig.loadBalancingConfig = [{nothing {}}]`: "nothing",
	} {
		_, err := fxtest.TryNew(t, compose, fxtest.Text(text), fxtest.Populate(&connections{}))
		assert.ErrorContains(t, err, want)
	}
	_, err := fxtest.TryNew(t, func(*fxconf.Config) fx.Option { return grpcclient.Module("orders") }, fxtest.Populate(&connections{}))
	assert.ErrorContains(t, err, "add fxsd.Module()")
}
