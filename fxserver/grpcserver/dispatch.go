package grpcserver

import (
	"context"
	"runtime/debug"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// register gives grpc-go a handler for each unary method of the first table, which is its quickest way.
// Streams, and methods that are deployed later, come through serveStream as unknown ones.
func (r *run) register(first *table) {
	for name, s := range first.services {
		desc := &grpc.ServiceDesc{ServiceName: name}
		for _, m := range s.desc.Methods {
			fullName := "/" + name + "/" + m.MethodName
			handler := func(_ any, ctx context.Context, decode func(any) error, outer grpc.UnaryServerInterceptor) (any, error) {
				return r.serveUnary(ctx, fullName, decode, outer)
			}
			desc.Methods = append(desc.Methods, grpc.MethodDesc{MethodName: m.MethodName, Handler: handler})
		}
		r.grpc.RegisterService(desc, nil)
	}
}

// enter finds a method, and leases the entries that it uses. Unless it fails, leave must follow.
func (r *run) enter(ctx context.Context, name string) (*table, *method, error) {
	for {
		t := r.table.Load()
		m := t.methods[name]
		if m == nil {
			return nil, nil, status.Errorf(codes.Unimplemented, "unknown method %s", name)
		}
		blocking := lease.EnterAll(m.gates)
		if blocking == nil {
			r.inFlight.Add(1)
			return t, m, nil
		}
		if err := blocking.Wait(ctx); err != nil {
			return nil, nil, status.FromContextError(err).Err()
		}
		if r.table.Load() == t {
			return nil, nil, status.Error(codes.Unavailable, "the service is being rebuilt")
		}
	}
}

func (r *run) leave(m *method) {
	r.inFlight.Add(-1)
	lease.LeaveAll(m.gates)
}

func (r *run) serveUnary(ctx context.Context, name string, decode func(any) error, outer grpc.UnaryServerInterceptor) (res any, err error) {
	if r.observer != nil {
		var end func(error)
		ctx, end = r.observe(ctx, name)
		defer func() { end(err) }()
	}
	t, m, err := r.enter(ctx, name)
	if err != nil {
		return nil, err
	}
	defer r.leave(m)
	defer r.recover(ctx, name, &err)
	if m.unary == nil {
		return nil, status.Errorf(codes.Unimplemented, "%s has become a stream", name)
	}
	if outer != nil { // see checkOptions
		return m.unary(m.next(), ctx, decode, chainUnary(outer, t.unary))
	}
	return m.unary(m.next(), ctx, decode, t.unary)
}

func (r *run) serveStream(_ any, stream grpc.ServerStream) (err error) {
	ctx := stream.Context()
	name, _ := grpc.Method(ctx) // a server's stream has one
	if m := r.table.Load().methods[name]; m != nil && m.unary != nil {
		res, err := r.serveUnary(ctx, name, stream.RecvMsg, nil)
		if err != nil {
			return err
		}
		return stream.SendMsg(res)
	}
	if r.observer != nil {
		var end func(error)
		ctx, end = r.observe(ctx, name)
		defer func() { end(err) }()
	}
	t, m, err := r.enter(ctx, name)
	if err != nil {
		return err
	}
	return r.runStream(t, m, streamWith{stream, ctx})
}

var errInternal = status.Error(codes.Internal, "internal error")

// recover must be deferred directly. The client learns nothing of the panic's value.
func (r *run) recover(ctx context.Context, name string, err *error) {
	if p := recover(); p != nil {
		r.log.ErrorContext(ctx, "a call panicked", "method", name, "error", p, "stack", string(debug.Stack()))
		*err = errInternal
	}
}

func (r *run) observe(ctx context.Context, name string) (_ context.Context, end func(error)) {
	if r.table.Load().methods[name] == nil { // or a client could make up labels
		name = "/unknown/unknown"
	}
	headers, _ := metadata.FromIncomingContext(ctx)
	ctx, finish := r.observer.Begin(ctx, wiring.RPC{Peer: r.name, Method: name, Headers: headers})
	return ctx, func(err error) {
		s, isStatus := status.FromError(err)
		if !isStatus {
			s = status.FromContextError(err)
		}
		finish(uint32(s.Code()), err)
	}
}
