package grpcserver

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
)

type servingStatus = grpc_health_v1.HealthCheckResponse_ServingStatus

const (
	serving        = grpc_health_v1.HealthCheckResponse_SERVING
	notServing     = grpc_health_v1.HealthCheckResponse_NOT_SERVING
	unknownService = grpc_health_v1.HealthCheckResponse_SERVICE_UNKNOWN
)

// health answers for the whole application, whichever of its services is asked about.
type health struct {
	grpc_health_v1.UnimplementedHealthServer
	run *run
}

func (h health) statusOf(ctx context.Context, name string) servingStatus {
	probe := h.run.supervisor.Readiness
	switch {
	case name == "liveness":
		probe = h.run.supervisor.Liveness
	case name != "" && name != "readiness" && h.run.table.Load().services[name] == nil:
		return unknownService
	}
	if probe(ctx).OK {
		return serving
	}
	return notServing
}

func (h health) Check(ctx context.Context, req *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	current := h.statusOf(ctx, req.GetService())
	if current == unknownService {
		return nil, status.Error(codes.NotFound, "unknown service")
	}
	return &grpc_health_v1.HealthCheckResponse{Status: current}, nil
}

// Watch polls, since a service's own check tells of no change. It ends when the server drains, or that would wait for it.
func (h health) Watch(req *grpc_health_v1.HealthCheckRequest, stream grpc.ServerStreamingServer[grpc_health_v1.HealthCheckResponse]) error {
	ctx := stream.Context()
	stopping := h.run.stopping.Done()
	tick := time.Tick(time.Second)
	for told := servingStatus(-1); ; {
		if current := h.statusOf(ctx, req.GetService()); current != told {
			told = current
			if err := stream.Send(&grpc_health_v1.HealthCheckResponse{Status: current}); err != nil {
				return err
			}
		}
		if stopping == nil && h.run.draining.Err() != nil {
			return status.Error(codes.Unavailable, "the server is stopping")
		}
		select {
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		case <-stopping:
			stopping = nil
		case <-h.run.draining.Done():
			stopping = nil
		case <-tick:
		}
	}
}
