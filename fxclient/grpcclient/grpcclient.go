// Package grpcclient provides a *grpc.ClientConn for a section of the configuration, which
// finds its instances through package fxsd. Balancing and retries are grpc-go's own.
//
//	grpcclient.Module("orders")
//
//	type Shop struct {
//		fx.In
//		Orders *grpc.ClientConn `name:"orders"`
//	}
//
// docs/grpc.md lists the keys.
package grpcclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/fx"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/keepalive"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Discovery  *fxsd.Discovery    `optional:"true"`
	Observer   wiring.RPCObserver `optional:"true"`
	Log        *slog.Logger       `optional:"true"`
}

// Module provides a *grpc.ClientConn for the section at a path, with the path as its fx name and as the default "serviceName".
// It connects at the first call, and is closed after all who take it have stopped. opts come after the section's own.
func Module(path string, opts ...grpc.DialOption) fx.Option {
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := readConfig(conf, path)
		return wiring.Found(err).About(ctor.KeyFor[*grpc.ClientConn](path))
	}
	build := func(in dependencies) (*grpc.ClientConn, error) {
		c, err := readConfig(in.Conf, path)
		if err != nil {
			return nil, wiring.Join(err)
		}
		client, err := newClient(c, in, opts)
		if err != nil {
			return nil, wiring.Join(in.Conf.Value(path).Errorf("%w", err))
		}
		return client.conn, in.Supervisor.Add(client, service.Named("client "+c.ServiceName), service.ProvidedAs[*grpc.ClientConn](path))
	}
	return fx.Provide(check, fx.Annotate(build, fx.ResultTags(string(ctor.Tag("name", path)))))
}

// client is the service behind a connection.
type client struct {
	conn        *grpc.ClientConn
	credentials *byInstance
}

func newClient(c config, in dependencies, own []grpc.DialOption) (*client, error) {
	if c.ServiceLocation == nil && in.Discovery == nil {
		return nil, fmt.Errorf(`to find %q, add fxsd.Module(); or set "serviceLocation"`, c.ServiceName)
	}
	if c.HasTrust() && c.ServiceLocation != nil && !c.SSL && !c.ServiceLocation.Instance().TLS {
		cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, "grpcclient").Warn("authorities are configured, but ssl is not true: calling without TLS", "service", c.ServiceName)
	}
	serviceConfig, err := c.serviceConfig()
	if err != nil {
		return nil, err
	}
	credentials := &byInstance{options: c.Options}
	// grpc-go's own pauses grow to two minutes, for which an instance that has come back would be left out.
	pauses := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 5 * time.Second}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(credentials),
		grpc.WithDefaultServiceConfig(serviceConfig),
		grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: pauses, MinConnectTimeout: c.ConnectTimeout}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(int(c.MaxReceiveSize))),
	}
	if c.PingInterval > 0 {
		options = append(options, grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: c.PingInterval, Timeout: c.PingInterval}))
	}
	if in.Observer != nil {
		options = append(options, observed{in.Observer, c.ServiceName}.options()...)
	}
	if c.Timeout > 0 {
		options = append(options, timeout(c.Timeout).options()...)
	}
	resolver := resolverBuilder{config: c, discovery: in.Discovery, empty: new(atomic.Bool)}
	conn, err := grpc.NewClient(scheme+":///"+url.PathEscape(c.ServiceName), slices.Concat(options, resolver.options(), own)...)
	return &client{conn, credentials}, err
}

func (c *client) Start(context.Context) error { return c.credentials.load() }

func (c *client) Stop(context.Context) error { return c.conn.Close() }

// Discard is for a client that has never started, whose goroutines would otherwise stay.
func (c *client) Discard(supervision.Unused) { _ = c.conn.Close() }

var errNotStarted = errors.New("the client has not been started; make calls from Start, not from a constructor")
