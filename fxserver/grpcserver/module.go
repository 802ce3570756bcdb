package grpcserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"
	"google.golang.org/grpc"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/reload"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Module runs the server that the top-level section of that name describes. It needs fxconf.Module and service.Module.
//
// opts are for what the section has no key for, such as keepalive. An interceptor among them is refused: give it to [Provide].
func Module(name string, opts ...grpc.ServerOption) fx.Option {
	m, named := module{name, opts}, ctor.Tag("name", name)
	constructors := []any{
		m.check,
		fx.Annotate(m.newServer, fx.ResultTags(string(named))),
		fx.Annotate(func() *hasServer { return &hasServer{} }, fx.ResultTags(string(named))),
		fx.Annotate(func(s *Server) wiring.RPCServer { return s }, fx.ParamTags(string(named)), fx.ResultTags(`group:"fxkit.rpc"`)),
	}
	if name == "grpcServer" {
		constructors = append(constructors, fx.Annotate(func(s *Server) *Server { return s }, fx.ParamTags(string(named))))
	}
	// The table is not among the server's own dependencies, so that a service may take the server.
	route := ctor.Tagged(m.route, `optional:"true"`, partsTag(name), `group:"grpc-services"`, `group:"grpc-interceptors"`, named+" "+fxgraph.Completes(name))
	return fx.Options(fx.Provide(constructors...), fx.Invoke(route))
}

type module struct {
	name    string
	options []grpc.ServerOption
}

type sharedDependencies struct {
	fx.In
	Conf     *fxconf.Config
	Graph    *fxgraph.Graph
	Catalog  *wiring.Catalog  `optional:"true"`
	Loopback *wiring.Loopback `optional:"true"`
	Admin    *wiring.Admin    `optional:"true"`
}

func (m module) check(in sharedDependencies) wiring.Report {
	m.noteKeys(in.Conf)
	_, _, err := readConfig(in.Conf.Value(""), m.name, in.Loopback != nil)
	err = errors.Join(err, m.checkOptions(),
		in.Graph.CheckGroup("grpc-services", reflect.TypeFor[Service]()),
		in.Graph.CheckGroup("grpc-interceptors", reflect.TypeFor[Interceptor]()))
	return wiring.Found(err).About(ctor.KeyFor[*Server](m.name)).With(func(root *schema.Node) { root.Put([]string{m.name}, schema.For[config]()) })
}

// checkOptions refuses interceptors, since grpc-go would not run the unary ones for a method that a reload has added.
// It has no way to ask, so this reads its settings. Should those be renamed, register still runs the interceptors.
func (m module) checkOptions() error {
	trial := grpc.NewServer(m.options...)
	defer trial.Stop()
	settings := reflect.ValueOf(trial).Elem().FieldByName("opts")
	isSet := func(name string) bool {
		return settings.FieldByName(name).IsValid() && !settings.FieldByName(name).IsZero()
	}
	if settings.Kind() == reflect.Struct && (isSet("unaryInt") || isSet("streamInt")) {
		return fmt.Errorf("grpcserver.Module(%q) is given an interceptor as an option; give grpcserver.Provide a constructor of a grpcserver.Interceptor that holds it", m.name)
	}
	return nil
}

// noteKeys says which keys follow reloads, so that a change to any other is logged as needing a restart.
func (m module) noteKeys(conf *fxconf.Config) {
	conf.Value(fxconf.Path(m.name))
	for _, key := range slices.Concat(followedKeys(), tlsconf.Keys()) {
		conf.Reloads().Follow(fxconf.Path(m.name, key))
	}
}

type dependencies struct {
	fx.In
	Shared     sharedDependencies
	Supervisor *service.Supervisor
	Observer   wiring.RPCObserver `optional:"true"`
	Log        *slog.Logger       `optional:"true"`
}

func (m module) newServer(in dependencies) (*Server, error) {
	c, _, err := readConfig(in.Shared.Conf.Value(""), m.name, in.Shared.Loopback != nil)
	if err != nil {
		return nil, wiring.Join(err)
	}
	if in.Shared.Loopback != nil {
		c.Host, c.Port = "127.0.0.1", 0
	}
	s := &Server{module: m, config: c, shared: in.Shared, supervisor: in.Supervisor, observer: in.Observer}
	s.log = cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, m.name)
	s.table.Store(&table{})
	if c.HasKeys() && !c.SSL {
		s.log.Warn("a certificate is configured, but ssl is not true: serving without TLS")
	}
	if admin := in.Shared.Admin; admin != nil {
		admin.RPCServers = append(admin.RPCServers, s)
	}
	return s, in.Supervisor.Add(lifecycle{s}, service.Named(m.name), service.InPhase(service.PhaseServe), service.ProvidedAs[*Server](m.name))
}

// route gives the server its table, at first and after every reload that changes it.
func (m module) route(directory wiring.Directory, parts []part, services []Service, interceptors []Interceptor, s *Server) error {
	if s.shared.Catalog != nil && directory == nil {
		return nil // an entry lacks a dependency, which the registry is about to report
	}
	for _, one := range services {
		parts = append(parts, part{one, "the group grpc-services"})
	}
	for _, one := range interceptors {
		parts = append(parts, part{one, "the group grpc-interceptors"})
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.origin, b.origin) }) // fx shuffles a group
	conf, deployed := s.shared.Conf, &wiring.Generation{Catalog: s.shared.Catalog, Directory: directory}
	optional := s.shared.Loopback != nil && !conf.Value("").Key(m.name).Exists()
	first, err := s.compile(conf.Value(""), optional, parts, deployed)
	if err != nil {
		return err
	}
	s.table.Store(first)
	if len(first.methods) == 0 {
		s.log.Warn("the server has no service; give one to grpcserver.Provide, or deploy one in registry:" + s.config.Registry)
	}
	conf.Reloads().Join(false, func(_ context.Context, c *reload.Candidate[fxconf.Value]) (reload.Change, error) {
		generation, redeployed := c.Deployed.(*wiring.Generation)
		if !redeployed && len(c.Changes(fxconf.Path(m.name))) == 0 {
			return reload.Change{}, nil
		}
		generation = cmp.Or(generation, deployed)
		next, err := s.compile(c.Root, optional, parts, generation)
		return reload.Change{Commit: func() {
			deployed = generation
			if previous := s.table.Swap(next); previous.guarded && !next.guarded {
				s.log.Warn(`the section has no "auth" any more, so calls need no credentials`)
			}
		}}, err
	})
	return nil
}
