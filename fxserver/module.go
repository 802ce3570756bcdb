package fxserver

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/ctor"
	"github.com/fxkit/fxkit/internal/schema"
	"github.com/fxkit/fxkit/internal/suggest"
	"github.com/fxkit/fxkit/internal/tlsconf"
	"github.com/fxkit/fxkit/internal/wiring"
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
		return slices.DeleteFunc([]*Server{s}, func(s *Server) bool { return s.http.off })
	}
	options := []fx.Option{
		fx.Provide(
			m.check,
			fx.Annotate(m.newServer, fx.ResultTags(named)),
			fx.Annotate(unlessOff, fx.ParamTags(named), fx.ResultTags(`group:"fxserver,flatten"`)),
			fx.Annotate(func() *sequence { return new(sequence) }, fx.ResultTags(named)),
		),
		// The table is not among the server's own dependencies, so that handlers may
		// take the server. The order of parameters has it constructed after them.
		fx.Invoke(fx.Annotate(m.route, fx.ParamTags(`optional:"true"`, `optional:"true"`, named+` optional:"true"`, string(partsTag(name)), `group:"fxserver-filters"`, `optional:"true"`, "", named))),
	}
	if name == mainServer {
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
func (m module) check(in dependencies) wiring.Report {
	root := in.Conf.Value("")
	_, httpErr := m.readHTTP(in)
	_, tableErr := compile(root, string(m), in.Admin, nil, newComponents(in.Catalog, nil))
	return wiring.Found(errors.Join(httpErr, tableErr)).With(func(root *schema.Node) { m.describe(root, in) })
}

func (m module) readHTTP(in dependencies) (httpConfig, error) {
	root := in.Conf.Value("")
	section, err := root.Section(fxconf.Path(string(m)))
	if err == nil && !section.Exists() && in.Loopback == nil && !in.Admin.Is(string(m)) {
		near, _ := suggest.Nearest(string(m), root.Keys())
		err = section.Errorf(`the server has no section; add one, as in {%q: {"http": {"port": 8080}}}`, m)
		if near != "" {
			err = fmt.Errorf("%w; is %q misspelled?", err, near)
		} else if len(root.Keys()) == 0 {
			err = fmt.Errorf("%w; the whole configuration is empty, so check app.Resources, --resources and -conf", err)
		}
	}
	config, httpErr := readHTTP(section.Key("http"))
	if in.Admin.Is(string(m)) {
		if config.off = !section.Key("http").Key("port").Exists(); !section.Key("http").Key("host").Exists() {
			config.Host = wiring.AdminHost
		}
	}
	if in.Loopback != nil {
		config.Host, config.Port = "127.0.0.1", 0
	}
	return config, errors.Join(err, httpErr)
}

type serverDependencies struct {
	fx.In
	Shared     dependencies
	Supervisor *service.Supervisor
	Log        *slog.Logger `optional:"true"`
}

func (m module) newServer(in serverDependencies) (*Server, error) {
	name, conf := string(m), in.Shared.Conf
	config, err := m.readHTTP(in.Shared)
	if err != nil {
		return nil, wiring.Join(err)
	}
	s := newServer(name, cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, name), config)
	s.table.Store(&table{})
	if len(config.ignored) > 0 {
		s.log.Warn("these Vert.x options have no meaning here and are ignored", "keys", config.ignored)
	}
	if config.HasKeys() && !config.SSL {
		s.log.Warn("a certificate is configured, but http.ssl is not true: serving plain HTTP")
	}
	// Of "http", only the certificates follow reloads.
	conf.Value(fxconf.Path(name, "http"))
	for _, key := range tlsconf.Keys() {
		if _, err := fxconf.NewLive[fxconf.Value](conf, fxconf.Path(name, "http", key)); err != nil {
			return nil, err
		}
	}
	s.keys = func() tlsconf.Options {
		current, _ := m.readHTTP(in.Shared) // a reload that makes it invalid is refused
		return current.Options
	}
	phase := service.PhaseServe
	if config.off {
		return s, nil
	}
	if admin := in.Shared.Admin; admin != nil {
		if admin.Servers = append(admin.Servers, s); admin.Is(name) {
			phase = service.PhaseFirst
		}
	}
	return s, in.Supervisor.Add(lifecycle{s}, service.Named(name), service.InPhase(phase), service.ProvidedAs[*Server](name))
}

// route gives the server its table, now and after every reload that changes it.
func (m module) route(catalog *wiring.Catalog, directory wiring.Directory, mount Mounter, code []contribution,
	everywhere []Filter, admin *wiring.Admin, conf *fxconf.Config, s *Server,
) error {
	if catalog != nil && directory == nil {
		return nil // an entry lacks a dependency, which the registry is about to report
	}
	slices.SortFunc(code, func(a, b contribution) int { return cmp.Compare(a.sequence, b.sequence) })
	if !admin.Is(s.name) {
		slices.SortFunc(everywhere, func(a, b Filter) int { return cmp.Compare(a.Name, b.Name) })
		code = append(code, contribution{where: "the group fxserver-filters", parts: partsOf(reflect.ValueOf(everywhere))})
	}
	comps := newComponents(catalog, directory)
	comps.mount = mount
	next, err := compile(conf.Value(""), s.name, admin, code, comps)
	if err != nil {
		return err
	}
	s.install(next)
	paths := []string{fxconf.Path(s.name)}
	if s.name == mainServer {
		paths = append(paths, routeLists()...)
	}
	for _, path := range paths {
		live, err := fxconf.NewLive[fxconf.Value](conf, path)
		if err != nil {
			return err
		}
		// Reloads come one at a time, so next needs no lock.
		live.Require(func(v fxconf.Value) (err error) {
			section, _ := v.Section(paths[0]) // compile reports this error
			_, httpErr := readHTTP(section.Key("http"))
			next, err = compile(v, s.name, admin, code, comps)
			return errors.Join(httpErr, err)
		})
		live.OnChange(func(_, _ fxconf.Value) {
			if next != nil {
				s.install(next)
				next = nil
			}
		})
	}
	return nil
}
