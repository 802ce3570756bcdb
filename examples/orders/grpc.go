package main

import (
	"context"
	"errors"
	"log/slog"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/examples/orders/orderspb"
)

// GRPCService implements orderspb/orders.proto.
type GRPCService struct {
	orderspb.UnimplementedOrdersServer
	orders *Orders
	log    *slog.Logger
}

func NewGRPCService(orders *Orders, log *slog.Logger) *GRPCService {
	return &GRPCService{orders: orders, log: log}
}

func (s *GRPCService) Register(r grpc.ServiceRegistrar) { orderspb.RegisterOrdersServer(r, s) }

func (s *GRPCService) PlaceOrder(ctx context.Context, req *orderspb.PlaceOrderRequest) (*orderspb.Order, error) {
	order, err := s.orders.Place(ctx, req.GetItem(), req.GetQuantity())
	return s.answer(ctx, order, err)
}

func (s *GRPCService) GetOrder(ctx context.Context, req *orderspb.GetOrderRequest) (*orderspb.Order, error) {
	order, err := s.orders.Find(ctx, req.GetId())
	return s.answer(ctx, order, err)
}

func (s *GRPCService) answer(ctx context.Context, o Order, err error) (*orderspb.Order, error) {
	switch {
	case err == nil:
		return &orderspb.Order{Id: o.ID, Item: o.Item, Quantity: o.Quantity, Status: string(o.Status)}, nil
	case errors.Is(err, ErrInvalid):
		return nil, status.Error(codes.InvalidArgument, err.Error())
	case errors.Is(err, ErrNotFound):
		return nil, status.Error(codes.NotFound, err.Error())
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	// gRPC would send the caller the database's words.
	s.log.ErrorContext(ctx, "call failed", "error", err)
	return nil, status.Error(codes.Internal, "internal error")
}
