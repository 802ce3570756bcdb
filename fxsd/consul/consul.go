// Package consul finds services in Consul, registers the application there, and
// coordinates package cluster with its sessions and locks.
//
//	app.Main(compose, app.Resources(files), app.Resources(consul.Resources()))
//	fxregistry.Module(conf, consul.Definitions(), ...)
//
// The configuration modules sd-provider/consul, sd-registrar/consul and cluster/consul then
// switch each on. docs/consul.md lists their keys and variables.
package consul

import (
	"cmp"
	"embed"
	"errors"
	"io/fs"
	"log/slog"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/leaf/clusterapi"
	"github.com/fxkit/fxkit/internal/shared/consulapi"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
)

//go:embed resources
var resources embed.FS

// Resources holds the configuration modules, for app.Resources.
func Resources() fs.FS { return resources }

// Definitions returns fxkit.ConsulDiscovery, fxkit.ConsulRegistrar and fxkit.ConsulCluster.
func Definitions() fxregistry.Definition {
	const vertx = "com.cloudentity.tools.vertx.sd."
	return fxregistry.Library(
		fxregistry.Define("fxkit.ConsulDiscovery", newProvider, fxregistry.Config[providerConfig](), fxsd.AsProvider(), fxregistry.Alias(vertx+"provider.ConsulSdProvider")),
		fxregistry.Define("fxkit.ConsulRegistrar", newRegistrar, fxregistry.Config[registrarConfig](), fxregistry.Alias(vertx+"register.ConsulSdRegistrar")),
		fxregistry.Define("fxkit.ConsulCluster", newBackend, fxregistry.Config[clusterConfig](), fxregistry.As[clusterapi.Backend]()),
	)
}

type dependencies struct {
	fx.In
	Conf *fxconf.Config
	Log  *slog.Logger `optional:"true"`
}

// agent is a component's way to Consul.
type agent struct {
	config    consulapi.Config
	variables httpclient.Variables
	log       *slog.Logger
	*consulapi.Client
}

// newAgent reads an entry's own "consul", or else the top-level one.
func newAgent(own fxconf.Value, in dependencies) (agent, error) {
	a := agent{variables: in.Conf.Variable, log: cmp.Or(in.Log, slog.Default())}
	if !own.Exists() {
		own = in.Conf.Value("consul")
		if !own.Exists() {
			return a, errors.New(`there is no "consul" in its section or at top level; add one, as in {"consul": {"host": "localhost"}}`)
		}
	}
	warning, err := httpclient.Decode(own, &a.config)
	if warning != "" {
		a.log.Warn(warning)
	}
	return a, err
}

func (a *agent) open() (err error) {
	a.Client, err = a.config.Open(a.variables)
	return err
}
