package grpcclient

import (
	"context"
	"slices"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// observed has a client's calls measured and traced, each with all its retries.
type observed struct {
	observer wiring.RPCObserver
	service  string
}

func (o observed) options() []grpc.DialOption {
	return []grpc.DialOption{grpc.WithChainUnaryInterceptor(o.unary), grpc.WithChainStreamInterceptor(o.stream)}
}

func (o observed) begin(ctx context.Context, method string) (_ context.Context, end func(error)) {
	headers, _ := metadata.FromOutgoingContext(ctx)
	headers = metadata.Join(headers)
	ctx, finish := o.observer.Begin(ctx, wiring.RPC{Client: true, Peer: o.service, Method: method, Headers: headers})
	return metadata.NewOutgoingContext(ctx, headers), func(err error) { finish(uint32(status.Code(err)), err) }
}

func (o observed) unary(ctx context.Context, method string, req, res any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	ctx, end := o.begin(ctx, method)
	err := invoke(ctx, method, req, res, conn, opts...)
	end(err)
	return err
}

func (o observed) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, end := o.begin(ctx, method)
	var once sync.Once
	endOnce := func(err error) { once.Do(func() { end(err) }) }
	stream, err := open(ctx, desc, conn, method, append(slices.Clip(opts), grpc.OnFinish(endOnce))...)
	if err != nil {
		endOnce(err)
	}
	return stream, err
}
