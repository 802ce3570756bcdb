package grpcclient

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"
)

// timeout bounds each call. The one in gRPC's service config would begin only once discovery has answered.
type timeout time.Duration

func (t timeout) options() []grpc.DialOption {
	return []grpc.DialOption{grpc.WithChainUnaryInterceptor(t.unary), grpc.WithChainStreamInterceptor(t.stream)}
}

func (t timeout) unary(ctx context.Context, method string, req, res any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(t))
	defer cancel()
	return invoke(ctx, method, req, res, conn, opts...)
}

func (t timeout) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(t))
	stream, err := open(ctx, desc, conn, method, append(slices.Clip(opts), grpc.OnFinish(func(error) { cancel() }))...)
	if err != nil {
		cancel()
	}
	return stream, err
}
