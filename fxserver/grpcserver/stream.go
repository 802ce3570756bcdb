package grpcserver

import (
	"context"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

type drainingKey struct{}

// Draining returns a channel that is closed when a stream should end: the server has begun to stop, or its service
// has been redeployed and its time is up. ctx must be a stream's. For any other, the channel is never closed.
func Draining(ctx context.Context) <-chan struct{} {
	draining, _ := ctx.Value(drainingKey{}).(<-chan struct{})
	return draining
}

// runStream gives back the leases that enter has taken.
//
// A handler that waits in Recv heeds no context, and grpc-go ends a stream only when its handler returns. So the
// user's handler has a goroutine of its own, and this one returns to cut the stream off, which fails that Recv.
func (r *run) runStream(t *table, m *method, stream grpc.ServerStream) error {
	draining, drain := context.WithCancel(r.draining)
	defer drain()
	cutOff, cut := context.WithCancel(context.Background())
	defer cut()
	for _, g := range m.gates {
		defer context.AfterFunc(g.Dismissed, drain)()
		defer context.AfterFunc(g.Expired, func() {
			contexts.Sleep(cutOff, time.Second) // for a handler that heeds Draining
			cut()
		})()
	}
	if strings.HasPrefix(m.name, "/grpc.reflection.") { // tools keep it open, and it knows nothing of Draining
		defer context.AfterFunc(draining, cut)()
	}

	ctx := context.WithValue(stream.Context(), drainingKey{}, draining.Done())
	result := make(chan error, 1)
	go func() {
		err := errInternal // should it end its goroutine
		defer func() { result <- err }()
		defer r.leave(m)
		defer r.recover(ctx, m.name, &err)
		err = t.handleStream(m, streamWith{stream, ctx})
	}()
	select {
	case err := <-result:
		return err
	case <-cutOff.Done():
		return status.Error(codes.Unavailable, "the service is being replaced or stopped")
	}
}

func (t *table) handleStream(m *method, stream grpc.ServerStream) error {
	switch {
	case m.stream == nil:
		return status.Errorf(codes.Unavailable, "%s has just been redeployed", m.name)
	case t.stream == nil:
		return m.stream.Handler(m.next(), stream)
	}
	info := &grpc.StreamServerInfo{FullMethod: m.name, IsClientStream: m.stream.ClientStreams, IsServerStream: m.stream.ServerStreams}
	return t.stream(m.next(), stream, info, m.stream.Handler)
}

type streamWith struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamWith) Context() context.Context { return s.ctx }
