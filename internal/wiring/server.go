package wiring

import "net/http"

// Loopback in the graph makes every server listen on a free loopback port.
type Loopback struct{}

// HasServer in the graph, under a server's name, says that the application has that server. Asking for it constructs nothing.
type HasServer struct{}

// Admin in the graph makes a server the admin server. That listens before all
// else starts, on AdminHost by default, and only if it is given a port.
type Admin struct {
	Server string
	// Keys are those of its section that are not fxserver's.
	Keys []string
	// Servers gets each *fxserver.Server as it is constructed. To ask fx for them would
	// construct them early, and so have them listen before the hooks that come later.
	Servers []any
}

// AdminHost is the loopback address.
const AdminHost = "127.0.0.1"

// Is reports whether the named server is the admin server. a may be nil.
func (a *Admin) Is(server string) bool { return a != nil && a.Server == server }

// Metrics is what the admin server has at /metrics.
type Metrics struct{ http.Handler }

// ResendCount is the key under which the context of a client's retry holds the number of earlier attempts.
type ResendCount struct{}
