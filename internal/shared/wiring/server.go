package wiring

import (
	"context"
	"net/http"
	"net/netip"
)

// Loopback in the graph makes every server listen on a free loopback port.
type Loopback struct{}

// HasServer in the graph, under a server's name, says that the application has that server. Asking for it constructs nothing.
type HasServer struct{}

// Admin in the graph makes a server the admin server. That listens before all
// else starts, on AdminHost by default, and only if it is given a port.
type Admin struct {
	Server string
	// Keys are the keys of its section that are not fxserver's.
	Keys []string
	// Servers gets each *fxserver.Server as it is constructed. To ask fx for them would
	// construct them early, and so have them listen before the hooks that come later.
	Servers    []any
	RPCServers []RPCServer
}

// AdminHost is the loopback address.
const AdminHost = "127.0.0.1"

// Is reports whether the named server is the admin server. a may be nil.
func (a *Admin) Is(server string) bool { return a != nil && a.Server == server }

// Metrics is what the admin server has at /metrics.
type Metrics struct{ http.Handler }

// ResendCount is the key under which the context of a client's retry holds the number of earlier attempts.
type ResendCount struct{}

// Listener is where a server of any kind is reached.
type Listener interface {
	Addr() netip.AddrPort
	TLS() bool
}

// RPCServer is a gRPC server, for the packages that must not link gRPC. Each is in the fx group "fxkit.rpc".
type RPCServer interface {
	Listener
	Name() string
	// Methods maps full names to where they come from.
	Methods() map[string]string
}

// RPC is one gRPC call.
type RPC struct {
	Client bool
	// Peer is the server's own name, or the name of the service that a client calls.
	Peer, Method string
	// Headers are the metadata. A client's are added to.
	Headers map[string][]string
}

// RPCObserver measures and traces calls. Package telemetry provides it.
type RPCObserver interface {
	Begin(context.Context, RPC) (_ context.Context, end func(code uint32, err error))
}
