package fxsd

import (
	"cmp"
	"embed"
	"io/fs"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

//go:embed resources
var resources embed.FS

// Resources holds the configuration modules sd-provider/static and sd-provider/dns, for app.Resources.
func Resources() fs.FS { return resources }

// AsProvider makes the entries of a definition providers of the application's [Discovery].
func AsProvider() fxregistry.Option {
	role := entrydef.Role{Type: reflect.TypeFor[Provider](), Group: func(string) string { return "fxsd.providers" }}
	return func(o *entrydef.Options) { o.Roles = append(o.Roles, role) }
}

// Definitions returns the providers fxkit.StaticDiscovery and fxkit.DNSDiscovery.
func Definitions() fxregistry.Definition {
	type section struct {
		Records []record `json:"records"`
	}
	static := func(live *fxconf.Live[section]) Provider {
		return configured[section]{live, func(s section) []record { return s.Records }}
	}
	// vertx-tools needs this entry to hold the records. Module does that here.
	type verticle struct {
		ScanPeriod fxconf.Value `json:"scan-period"`
	}
	const vertx = "com.cloudentity.tools.vertx.sd."
	return fxregistry.Library(
		fxregistry.Define("fxkit.StaticDiscovery", static, fxregistry.Config[section](), AsProvider(), fxregistry.Alias(vertx+"provider.FixedSdProvider")),
		fxregistry.Define("fxkit.DNSDiscovery", func(d DNS) DNS { return d }, fxregistry.Config[DNS](), AsProvider()),
		fxregistry.Define(vertx+"SdVerticle", func(v verticle) verticle { return v }, fxregistry.Config[verticle]()),
	)
}

type dependencies struct {
	fx.In
	Entries    []*wiring.Deployment `group:"fxsd.providers"`
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Log        *slog.Logger `optional:"true"`
}

// Module provides a *[Discovery] over the registry entries that are [AsProvider]. Without
// any, it has the instances that the top-level "sd-records" lists.
func Module() fx.Option {
	check := func() wiring.Report {
		return wiring.Found(nil).With(func(root *schema.Node) { root.Put([]string{"sd-records"}, schema.For[[]record]()) })
	}
	return fx.Provide(check, func(in dependencies) (*Discovery, error) {
		d := New()
		for _, e := range slices.SortedFunc(slices.Values(in.Entries), func(a, b *wiring.Deployment) int { return cmp.Compare(a.Origin, b.Origin) }) {
			d.providers = append(d.providers, e.Instances[0].(Provider))
		}
		if len(d.providers) == 0 {
			live, err := fxconf.NewLive[[]record](in.Conf, "sd-records")
			if err != nil {
				return nil, wiring.Join(err)
			}
			d.providers = []Provider{configured[[]record]{live, func(all []record) []record { return all }}}
		}
		d.log = cmp.Or(in.Log, d.log).With(wiring.ComponentKey, "fxsd")
		return d, in.Supervisor.Add(d, service.Named("fxsd"), service.ProvidedAs[*Discovery](""))
	})
}
