package grpcclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/grpc/attributes"
	"google.golang.org/grpc/resolver"

	"github.com/fxkit/fxkit/fxsd"
)

const scheme = "fxsd"

// secureKey is the attribute of an address that is to be reached over TLS.
type secureKey struct{}

type resolverBuilder struct {
	config    config
	discovery *fxsd.Discovery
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
	b.tell(conn, chosen)
	if len(chosen) == 0 {
		conn.ReportError(fmt.Errorf("%s: %w", b.config.ServiceName, fxsd.ErrNoInstances))
	}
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
