package grpcclient

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/attributes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxsd"
)

const scheme = "fxsd"

// secureKey is the attribute of an address that is to be reached over TLS.
type secureKey struct{}

type resolverBuilder struct {
	config    config
	discovery *fxsd.Discovery
	// empty is set while discovery knows of no instance.
	empty *atomic.Bool
}

func (resolverBuilder) Scheme() string { return scheme }

func (b resolverBuilder) Build(_ resolver.Target, conn resolver.ClientConn, _ resolver.BuildOptions) (resolver.Resolver, error) {
	ctx, cancel := context.WithCancel(context.Background())
	w := watcher{cancel, make(chan struct{})}
	go func() {
		defer close(w.done)
		if fixed := b.config.ServiceLocation; fixed != nil {
			b.tell(conn, []fxsd.Instance{fixed.Instance()})
			return
		}
		b.discovery.Follow(ctx, b.config.ServiceName, func(instances []fxsd.Instance, err error) { b.update(conn, instances, err) })
	}()
	return w, nil
}

func (b resolverBuilder) update(conn resolver.ClientConn, all []fxsd.Instance, err error) {
	if errors.Is(err, fxsd.ErrUnavailable) {
		conn.ReportError(err)
		return
	}
	var chosen []fxsd.Instance
	for _, i := range all { // the best priority comes first
		lacksTag := slices.ContainsFunc(b.config.ServiceTags, func(tag string) bool { return !slices.Contains(i.Tags, tag) })
		if !lacksTag && (len(chosen) == 0 || i.Priority == chosen[0].Priority) {
			chosen = append(chosen, i)
		}
	}
	b.empty.Store(len(chosen) == 0)
	b.tell(conn, chosen)
}

// explain gives the reason in place of the balancer's "no children to pick from".
func (b resolverBuilder) explain(err error) error {
	if err != nil && b.empty.Load() && status.Code(err) == codes.Unavailable {
		return status.Errorf(codes.Unavailable, "%s: %v", b.config.ServiceName, fxsd.ErrNoInstances)
	}
	return err
}

func (b resolverBuilder) options() []grpc.DialOption {
	unary := func(ctx context.Context, method string, req, res any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
		return b.explain(invoke(ctx, method, req, res, conn, opts...))
	}
	stream := func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
		stream, err := open(ctx, desc, conn, method, opts...)
		return stream, b.explain(err)
	}
	return []grpc.DialOption{grpc.WithResolvers(b), grpc.WithChainUnaryInterceptor(unary), grpc.WithChainStreamInterceptor(stream)}
}

func (b resolverBuilder) tell(conn resolver.ClientConn, instances []fxsd.Instance) {
	var state resolver.State
	for _, i := range instances {
		address := resolver.Address{Addr: i.Addr(), ServerName: cmp.Or(b.config.ServerName, i.ServerName, i.Addr())}
		if i.TLS || b.config.SSL {
			address.Attributes = attributes.New(secureKey{}, true)
		}
		state.Addresses = append(state.Addresses, address)
	}
	_ = conn.UpdateState(state) // its error asks for another lookup, and the watch tells of any change
}

type watcher struct {
	cancel context.CancelFunc
	done   chan struct{}
}

func (watcher) ResolveNow(resolver.ResolveNowOptions) {}

func (w watcher) Close() {
	w.cancel()
	<-w.done
}
