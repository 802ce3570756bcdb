// Package grpcserver runs a supervised gRPC server, on grpc-go, for a section of the configuration.
//
//	grpcserver.Module("grpcServer"),
//	grpcserver.Provide("grpcServer", NewOrders),
//
//	func (o *Orders) Register(r grpc.ServiceRegistrar) { pb.RegisterOrdersServer(r, o) }
//
// Services and interceptors come from [Provide], or are entries of "registry:grpc". The server has the
// HTTP server's TLS keys, listens after every critical service, and drains before they stop.
// It serves grpc.health.v1 from the supervisor. docs/grpc.md lists the keys.
package grpcserver
