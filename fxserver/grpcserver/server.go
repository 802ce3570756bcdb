package grpcserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Server is one gRPC server. [Module] provides it under its name as an fx name and, if that is "grpcServer", without one too.
//
// A service that takes a Server starts once that is listening.
type Server struct {
	module
	config     config
	shared     sharedDependencies
	supervisor *service.Supervisor
	observer   wiring.RPCObserver // may be nil
	log        *slog.Logger

	table   atomic.Pointer[table]
	current atomic.Pointer[run]
}

// Name returns the name of the server's section.
func (s *Server) Name() string { return s.name }

// Addr returns the address that the server is bound to. It is the zero value until the server listens.
func (s *Server) Addr() netip.AddrPort {
	if r := s.current.Load(); r != nil {
		return r.address
	}
	return netip.AddrPort{}
}

// TLS reports whether clients must use TLS. It exists for fxkit's registration with Consul.
func (s *Server) TLS() bool { return s.config.SSL }

// Methods maps the full name of each method, but for the health service's, to the file and line that it comes from.
// It exists for fxkit's admin page and the command routes.
func (s *Server) Methods() map[string]string {
	origins := map[string]string{}
	for name, m := range s.table.Load().methods {
		origins[name] = m.origin
	}
	return origins
}

// run is the server from one start to its stop.
type run struct {
	*Server
	grpc     *grpc.Server
	address  netip.AddrPort
	inFlight atomic.Int64
	// stopping ends when Stop is called, and draining when its delay is over.
	stopping, draining context.Context
	stop, drain        context.CancelFunc
}

// lifecycle is the server as a service.
type lifecycle struct{ s *Server }

func (l lifecycle) Start(ctx context.Context) error {
	s := l.s
	r := &run{Server: s}
	options, err := r.serverOptions()
	if err != nil {
		return err
	}
	port, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(strings.Trim(s.config.Host, "[]"), strconv.Itoa(int(s.config.Port))))
	if errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EACCES) {
		return fmt.Errorf("%w; choose another %s.port", err, s.name)
	} else if err != nil {
		return err
	}
	bound := port.Addr().(*net.TCPAddr).AddrPort()
	r.address = netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())
	r.stopping, r.stop = context.WithCancel(context.Background())
	r.draining, r.drain = context.WithCancel(context.Background())
	r.grpc = grpc.NewServer(options...)
	grpc_health_v1.RegisterHealthServer(r.grpc, health{run: r})
	r.register(s.table.Load())
	s.current.Store(r)
	serve := func(context.Context) error {
		if err := r.grpc.Serve(listener{port.(*net.TCPListener), r.draining}); !errors.Is(err, grpc.ErrServerStopped) {
			return err
		}
		return nil
	}
	if err := service.Go(ctx, serve); err != nil {
		return errors.Join(err, port.Close())
	}
	s.log.Info("listening", "address", r.address.String(), "services", strings.Join(slices.Sorted(maps.Keys(s.table.Load().services)), ", "))
	return nil
}

func (r *run) serverOptions() ([]grpc.ServerOption, error) {
	c := &r.config
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(int(c.MaxReceiveSize)),
		grpc.MaxSendMsgSize(int(c.MaxSendSize)),
		grpc.MaxHeaderListSize(uint32(c.MaxHeaderSize)), //nolint:gosec // it has been validated
		grpc.MaxConcurrentStreams(c.MaxStreams),
		grpc.ConnectionTimeout(c.HeaderTimeout),
		// So that a client may find a silent connection as soon as grpcclient does.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	}
	if c.SSL {
		secure, err := c.ServerTLS(r.keys, []string{"h2"}, r.log)
		if err != nil {
			return nil, fmt.Errorf("%s.%w", r.name, err)
		}
		options = append(options, grpc.Creds(credentials.NewTLS(secure)))
	}
	return slices.Concat(options, r.options, []grpc.ServerOption{grpc.UnknownServiceHandler(r.serveStream)}), nil
}

// keys returns the certificates' options as they are now.
func (s *Server) keys() tlsconf.Options {
	current, _, _ := readConfig(s.shared.Conf.Value(""), s.name, true) // a reload that makes it invalid is refused
	return current.Options
}

// Stop runs once readiness has begun to fail.
func (l lifecycle) Stop(ctx context.Context) error {
	r, delay := l.s.current.Load(), l.s.config.StopDelay
	if deadline, ok := ctx.Deadline(); ok { // the calls need some of the time too
		delay = min(delay, time.Until(deadline)/2)
	}
	r.stop()
	contexts.Sleep(ctx, delay)
	r.drain()
	drained := make(chan struct{})
	go func() { // it ends with the last handler
		defer close(drained)
		r.grpc.GracefulStop()
	}()
	select {
	case <-drained:
		return nil
	case <-ctx.Done():
	}
	cut := r.inFlight.Load()
	go r.grpc.Stop() // it waits for GracefulStop, and so for a handler that hangs
	if cut == 0 {
		return nil
	}
	return fmt.Errorf("calls cut off at the deadline: %d", cut)
}
