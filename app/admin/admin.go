// Package admin serves what someone on call needs: what runs, what it waits for, why it
// failed, and where a setting came from.
//
// Add [Module] to the application. It does nothing until the configuration gives it a port:
//
//	{"adminServer": {"http": {"port": 8081}}}
//
// It then listens on loopback, from before the first service starts until the last has
// stopped. docs/operations.md lists its routes, and says how to open it to other machines.
package admin

import (
	"net"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Server is the name of the admin server and of its section. fxserver.Provide adds routes to it as to any.
const Server = "adminServer"

// Module runs the admin server. It needs fxconf.Module and service.Module.
func Module() fx.Option {
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := readConfig(conf)
		return wiring.Found(err).About(ctor.KeyFor[*fxserver.Server](Server)).With(func(root *schema.Node) { root.Put([]string{Server}, schema.For[switches]()) })
	}
	return fx.Options(
		fx.Provide(check, func() *wiring.Admin {
			return &wiring.Admin{Server: Server, Keys: []string{"pprof", "allowUnauthenticated"}}
		}),
		fxserver.Provide(Server, newParts),
		fxserver.Module(Server),
	)
}

type switches struct {
	Pprof                bool `json:"pprof"`
	AllowUnauthenticated bool `json:"allowUnauthenticated"`
}

type config struct {
	switches
	// exposed is set if other machines can reach it.
	exposed bool
}

func readConfig(conf *fxconf.Config) (c config, _ error) {
	section, _ := conf.Value("").Section(Server) // the server reports this
	if err := section.Decode(&c.switches, fxconf.AllowUnknown()); err != nil {
		return c, err
	}
	at, host := section.Key("http").Key("host"), wiring.AdminHost
	_ = at.Decode(&host) // and this
	c.exposed = section.Key("http").Key("port").Exists() && host != "localhost" && !net.ParseIP(strings.Trim(host, "[]")).IsLoopback()
	if c.exposed && !c.AllowUnauthenticated && len(section.Key("filters").Items())+len(section.Key("filters").Keys()) == 0 {
		return c, at.Errorf(`other machines could read the admin server; list an authentication filter in %s.filters, or set %[1]s.allowUnauthenticated`, Server)
	}
	return c, nil
}

func newParts(from sources, log wiring.OptionalLogger) ([]fxserver.Part, error) {
	c, err := readConfig(from.Conf)
	if err != nil {
		return nil, wiring.Join(err)
	}
	for _, key := range from.Admin.Keys {
		from.Conf.Value(fxconf.Path(Server, key)) // so that a change is logged as needing a restart
	}
	if c.exposed && c.AllowUnauthenticated && log.Log != nil {
		log.Log.With(wiring.ComponentKey, Server).Warn("whoever can reach the admin server can read it")
	}
	v := newViews(from)
	parts := []fxserver.Part{fxserver.Filter{Name: "private", Handler: private}, c.guard()}
	add := func(path string, handler gin.HandlerFunc) {
		parts = append(parts, fxserver.Route{Methods: []string{http.MethodGet}, Path: path, Handler: handler})
	}
	add("/", fxserver.Handle(v.page))
	add("/alive", v.probe(from.Supervisor.Liveness))
	add("/ready", v.probe(from.Supervisor.Readiness))
	add("/metrics", v.metrics)
	add("/config", v.config)
	add("/routes", func(c *gin.Context) { c.IndentedJSON(http.StatusOK, v.routes()) })
	add("/graph", v.graph)
	add("/redeployments", v.listRedeployments)
	if c.Pprof {
		add("/debug/pprof", listProfiles)
		add("/debug/pprof/:name", fxserver.Handle(profile))
	}
	return parts, nil
}

func private(c *gin.Context) {
	c.Header("Cache-Control", "no-store")
	c.Header("X-Content-Type-Options", "nosniff")
}

// guard comes after the configuration's filters. What it needs is checked at every reload too.
func (c config) guard() fxserver.Filter {
	guard := fxserver.Filter{Name: "local", Handler: refuseOtherNames}
	if c.AllowUnauthenticated {
		guard = fxserver.Filter{Name: "open", Handler: func(*gin.Context) {}}
	} else if c.exposed {
		guard = auth.Require(auth.Rule{})
		guard.Name = "exposed"
	}
	guard.Order = 1 << 30
	return guard
}

// refuseOtherNames keeps out a web page whose own name has been made to resolve to loopback.
func refuseOtherNames(c *gin.Context) {
	host, _, err := net.SplitHostPort(c.Request.Host)
	if err != nil {
		host = strings.Trim(c.Request.Host, "[]")
	}
	if _, known := auth.Current(c); !known && !strings.EqualFold(host, "localhost") && net.ParseIP(host) == nil {
		fxserver.Fail(c, fxserver.Errorf(http.StatusForbidden, "ask for it by its address or as localhost, or set allowUnauthenticated"))
	}
}
