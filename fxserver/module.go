package fxserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/internal/catalog"
	"github.com/fxkit/fxkit/fxserver/internal/listen"
	"github.com/fxkit/fxkit/fxserver/internal/section"
	"github.com/fxkit/fxkit/fxserver/internal/table"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Module runs the server that the top-level section of that name describes. It
// needs fxconf.Module and service.Module.
//
// The route table is checked when the application is built, and follows reloads.
// The server listens once every other critical service is running, wherever hooks stand, and stops before them.
// A [Filter] in the fx group "fxserver-filters" is server-wide on every server but the admin server.
//
// Unless GIN_MODE is set, it puts gin into release mode, which holds for the whole process.
func Module(name string) fx.Option {
	m := module(name)
	named := string(ctor.Tag("name", name))
	itself := func(s *Server) *Server { return s }
	unlessOff := func(s *Server) []*Server {
		return slices.DeleteFunc([]*Server{s}, func(s *Server) bool { return s.idle })
	}
	options := []fx.Option{
		fx.Provide(
			m.check,
			fx.Annotate(m.newServer, fx.ResultTags(named)),
			fx.Annotate(unlessOff, fx.ParamTags(named), fx.ResultTags(`group:"fxserver,flatten"`)),
			fx.Annotate(func() (*sequence, *wiring.HasServer) { return new(sequence), &wiring.HasServer{} }, fx.ResultTags(named, named)),
		),
		// The table is not among the server's own dependencies, so that handlers may
		// take the server. The order of parameters has it constructed after them.
		fx.Invoke(m.routeFunc()),
	}
	if name == section.MainServer {
		options = append(options, fx.Provide(fx.Annotate(itself, fx.ParamTags(named))))
	}
	return fx.Options(options...)
}

// module is a server's name.
type module string

type dependencies struct {
	fx.In
	Conf     *fxconf.Config
	Catalog  *wiring.Catalog  `optional:"true"`
	Loopback *wiring.Loopback `optional:"true"`
	Admin    *wiring.Admin    `optional:"true"`
}

// check finds what is wrong with the server's section, without constructing anything.
func (m module) check(in dependencies, graph *fxgraph.Graph) wiring.Report {
	root := in.Conf.Value("")
	in.Conf.Value(fxconf.Path(string(m), "http")) // so that the section counts as read, also if the server is left out
	_, httpErr := m.readHTTP(root, in, false)
	_, tableErr := table.Compile(section.Read(root, string(m), in.Admin), nil, catalog.New(in.Catalog, nil, adapter{}).In(root))
	return wiring.Found(errors.Join(httpErr, tableErr)).
		About(ctor.KeyFor[*Server](string(m))).
		Warning(graph.CheckGroup("fxserver-filters", reflect.TypeFor[Filter]())).
		With(func(root *schema.Node) { m.describe(root, in) })
}

func (m module) describe(root *schema.Node, in dependencies) {
	http := schema.For[listen.Config]().Open() // for the options of Vert.x
	if in.Admin.Is(string(m)) {
		http.Properties["host"].Default, http.Properties["port"].Default = wiring.AdminHost, nil
	}
	section.Describe(root, string(m), in.Conf.Value("").Key(string(m)), in.Catalog, http)
}

// readHTTP also checks that the server has a section. Tests and the admin server may do without, but not lose one that they had.
func (m module) readHTTP(root fxconf.Value, in dependencies, hadSection bool) (listen.Config, error) {
	at, err := root.Section(fxconf.Path(string(m)))
	if err == nil && !at.Exists() {
		err = entrydef.CheckResolved(at)
	}
	optional := in.Loopback != nil || in.Admin.Is(string(m))
	if err == nil && !at.Exists() && (hadSection || !optional) {
		err = m.missingSection(root, at)
	}
	config, httpErr := listen.Read(at.Key("http"))
	if in.Admin.Is(string(m)) && !at.Key("http").Key("host").Exists() {
		config.Host = wiring.AdminHost
	}
	if in.Loopback != nil {
		config.Host, config.Port = "127.0.0.1", 0
	}
	return config, errors.Join(err, httpErr)
}

func (m module) missingSection(root, at fxconf.Value) error {
	err := at.Errorf(`the server has no section; add one, as in {%q: {"http": {"port": 8080}}}`, m)
	if near, found := spelling.Nearest(string(m), root.Keys()); found {
		return fmt.Errorf("%w; is %q misspelled?", err, near)
	}
	if len(root.Keys()) == 0 {
		return fmt.Errorf("%w; the whole configuration is empty, so check app.Resources, --resources and -conf", err)
	}
	return err
}

type serverDependencies struct {
	fx.In
	Shared     dependencies
	Supervisor *service.Supervisor
	Log        *slog.Logger `optional:"true"`
}

func (m module) newServer(in serverDependencies) (*Server, error) {
	name := string(m)
	conf := in.Shared.Conf
	admin := in.Shared.Admin
	config, err := m.readHTTP(conf.Value(""), in.Shared, false)
	if err != nil {
		return nil, wiring.Join(err)
	}
	s, err := newServer(name, cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, name), config)
	if err != nil {
		return nil, err
	}
	s.shared = in.Shared
	config.Warn(s.Log())
	s.listener.Keys, err = m.followKeys(in.Shared)
	if err != nil {
		return nil, err
	}
	at, _ := conf.Value("").Section(fxconf.Path(name)) // readHTTP has reported that
	s.idle = admin.Is(name) && !at.Key("http").Key("port").Exists()
	if s.idle {
		return s, nil
	}
	phase := service.PhaseServe
	if admin.Is(name) {
		phase = service.PhaseFirst
	}
	if admin != nil {
		admin.Servers = append(admin.Servers, s)
	}
	return s, in.Supervisor.Add(lifecycle{&s.listener, in.Shared.Catalog}, service.Named(name), service.InPhase(phase), service.ProvidedAs[*Server](name))
}

// followKeys says that of "http", only the certificates follow reloads.
func (m module) followKeys(in dependencies) (func() tlsconf.Options, error) {
	in.Conf.Value(fxconf.Path(string(m), "http"))
	for _, key := range tlsconf.Keys() {
		if _, err := fxconf.NewLive[fxconf.Value](in.Conf, fxconf.Path(string(m), "http", key)); err != nil {
			return nil, err
		}
	}
	return func() tlsconf.Options {
		current, _ := m.readHTTP(in.Conf.Value(""), in, false) // a reload that makes it invalid is refused
		return current.Options
	}, nil
}

// lifecycle is the server as a service.
type lifecycle struct {
	*listen.Listener
	catalog *wiring.Catalog
}

func (l lifecycle) Start(ctx context.Context) error {
	l.catalog.WarnOfUnused(l.Log) // by now every server has its table
	return l.Listener.Start(ctx)
}
