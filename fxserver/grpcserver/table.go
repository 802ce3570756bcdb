package grpcserver

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1alpha"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/lease"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// table is what a server serves between two reloads. grpc-go takes no service once it
// serves, so its handlers only look a call up here, and a reload swaps the table.
type table struct {
	methods  map[string]*method // by full name, as in /shop.Orders/Get
	services map[string]*served

	// These are nil without interceptors.
	unary  grpc.UnaryServerInterceptor
	stream grpc.StreamServerInterceptor
	// guarded says that the section has "auth".
	guarded bool
}

// served is one gRPC service, with an implementation from each instance of its entry.
type served struct {
	desc   *grpc.ServiceDesc
	origin string
	owner  *wiring.Deployment // nil if it comes from code
	impls  []any
	turn   atomic.Uint32
}

func (s *served) next() any {
	if len(s.impls) == 1 {
		return s.impls[0]
	}
	return s.impls[int(s.turn.Add(1))%len(s.impls)]
}

type method struct {
	*served
	name string
	// Exactly one of these is set.
	unary  grpc.MethodHandler
	stream *grpc.StreamDesc
	// gates are those of the redeployable entries that a call uses.
	gates []*lease.Gate
}

// compiler makes a table. It is the grpc.ServiceRegistrar that services see.
type compiler struct {
	table
	interceptors []Interceptor
	gates        []*lease.Gate // of the interceptors
	errs         []error

	// These are of the part that is registering.
	origin string
	owner  *wiring.Deployment
}

func (s *Server) compile(root fxconf.Value, optional bool, parts []part, deployed *wiring.Generation) (*table, error) {
	config, at, err := readConfig(root, s.name, optional)
	if err != nil {
		return nil, wiring.Join(err)
	}
	c := &compiler{table: table{methods: map[string]*method{}, services: map[string]*served{}}}
	for _, p := range parts {
		c.add(p, nil)
	}
	for _, entry := range entriesOf(deployed, config.Registry) {
		c.addEntry(entry)
	}
	if at.Key("registry").Exists() && (deployed.Catalog == nil || !hasKey(deployed.Catalog.Registries, config.Registry)) {
		c.errs = append(c.errs, at.Key("registry").Errorf("there is no %q; add it, if only as {}", wiring.RegistryPrefix+config.Registry))
	}
	if config.Reflection {
		c.add(part{ServiceFunc(c.registerReflection), at.Key("reflection").Origin()}, nil)
	}
	slices.SortStableFunc(c.interceptors, func(a, b Interceptor) int { return cmp.Or(cmp.Compare(a.Order, b.Order), cmp.Compare(a.Name, b.Name)) })
	if config.Auth != nil {
		c.addGuard(*config.Auth, at.Key("auth"), entriesOf(deployed, "auth"), s.log)
	}
	c.chain()
	for _, m := range c.methods {
		m.gates = appendGate(slices.Clone(c.gates), m.owner)
	}
	return &c.table, wiring.Join(c.errs...)
}

func hasKey[V any](m map[string]V, key string) bool {
	_, found := m[key]
	return found
}

func entriesOf(deployed *wiring.Generation, registry string) (entries []*wiring.Deployment) {
	if deployed.Catalog == nil {
		return nil
	}
	for _, listing := range deployed.Catalog.Registries[registry] {
		if d := deployed.Directory[listing]; d != nil {
			entries = append(entries, d)
		}
	}
	return entries
}

func appendGate(gates []*lease.Gate, entry *wiring.Deployment) []*lease.Gate {
	if gate := entry.GateOrNil(); gate != nil && !slices.Contains(gates, gate) {
		return append(gates, gate)
	}
	return gates
}

func (c *compiler) addEntry(entry *wiring.Deployment) {
	if _, intercepts := entry.Instances[0].(Interceptor); intercepts && len(entry.Instances) > 1 {
		c.errs = append(c.errs, fmt.Errorf("%s: an interceptor has one instance", entry.Origin))
		return
	}
	for _, instance := range entry.Instances {
		c.add(part{instance, entry.Origin}, entry)
	}
}

func (c *compiler) add(p part, owner *wiring.Deployment) {
	c.origin, c.owner = p.origin, owner
	switch value := p.value.(type) {
	case Interceptor:
		c.interceptors, c.gates = append(c.interceptors, value), appendGate(c.gates, owner)
	case Service:
		c.register(value)
	default:
		c.errs = append(c.errs, fmt.Errorf("%s: a %T cannot be served; %s", p.origin, value, howToBeAPart))
	}
}

func (c *compiler) register(s Service) {
	defer func() {
		if p := recover(); p != nil {
			c.errs = append(c.errs, fmt.Errorf("%s: the method Register of %T panicked: %v", c.origin, s, p))
		}
	}()
	s.Register(c)
}

// RegisterService reports what grpc-go's would end the process for.
func (c *compiler) RegisterService(desc *grpc.ServiceDesc, impl any) {
	other := c.services[desc.ServiceName]
	switch {
	case desc.ServiceName == grpc_health_v1.Health_ServiceDesc.ServiceName:
		c.errs = append(c.errs, fmt.Errorf("%s: the server has the health service already; to fail it, give a service the method CheckReady", c.origin))
	case impl == nil || !reflect.TypeOf(impl).Implements(reflect.TypeOf(desc.HandlerType).Elem()):
		c.errs = append(c.errs, fmt.Errorf("%s: a %T does not implement %s", c.origin, impl, desc.ServiceName))
	case other != nil && c.owner != nil && other.owner == c.owner:
		other.impls = append(other.impls, impl)
	case other != nil:
		c.errs = append(c.errs, fmt.Errorf("%s: %s is served already, from %s; keep one", c.origin, desc.ServiceName, other.origin))
	default:
		c.addMethods(&served{desc: desc, origin: c.origin, owner: c.owner, impls: []any{impl}})
	}
}

func (c *compiler) addMethods(s *served) {
	c.services[s.desc.ServiceName] = s
	prefix := "/" + s.desc.ServiceName + "/"
	for _, m := range s.desc.Methods {
		c.methods[prefix+m.MethodName] = &method{served: s, name: prefix + m.MethodName, unary: m.Handler}
	}
	for i, m := range s.desc.Streams {
		c.methods[prefix+m.StreamName] = &method{served: s, name: prefix + m.StreamName, stream: &s.desc.Streams[i]}
	}
}

func (c *compiler) registerReflection(r grpc.ServiceRegistrar) {
	options := reflection.ServerOptions{Services: &c.table}
	grpc_reflection_v1.RegisterServerReflectionServer(r, reflection.NewServerV1(options))
	grpc_reflection_v1alpha.RegisterServerReflectionServer(r, reflection.NewServer(options)) // many tools still ask for it
}

// GetServiceInfo is for reflection, which reads only the names.
func (t *table) GetServiceInfo() map[string]grpc.ServiceInfo {
	all := map[string]grpc.ServiceInfo{grpc_health_v1.Health_ServiceDesc.ServiceName: {}}
	for name := range t.services {
		all[name] = grpc.ServiceInfo{}
	}
	return all
}

// names lists the services and methods as a section spells them.
func (t *table) names() []string {
	names := slices.Collect(maps.Keys(t.services))
	for name := range t.methods {
		names = append(names, strings.TrimPrefix(name, "/"))
	}
	return names
}

// chain joins the interceptors, from the innermost outwards.
func (c *compiler) chain() {
	for _, i := range slices.Backward(c.interceptors) {
		if i.Unary != nil {
			c.unary = chainUnary(i.Unary, c.unary)
		}
		if i.Stream != nil {
			c.stream = chainStream(i.Stream, c.stream)
		}
	}
}

func chainUnary(outer, inner grpc.UnaryServerInterceptor) grpc.UnaryServerInterceptor {
	if inner == nil {
		return outer
	}
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		return outer(ctx, req, info, func(ctx context.Context, req any) (any, error) { return inner(ctx, req, info, handler) })
	}
}

func chainStream(outer, inner grpc.StreamServerInterceptor) grpc.StreamServerInterceptor {
	if inner == nil {
		return outer
	}
	return func(impl any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		return outer(impl, stream, info, func(impl any, stream grpc.ServerStream) error { return inner(impl, stream, info, handler) })
	}
}
