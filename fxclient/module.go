package fxclient

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"reflect"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/leaf/schema"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/httpclient"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Middleware wraps each attempt of the clients of [Module]. Provide one in the fx group "fxclient-middleware".
type Middleware func(service string, next http.RoundTripper) http.RoundTripper

type section struct {
	Config
	HTTP fxconf.Value `json:"http"`
	// vertx-tools has two names for these.
	HTTPOptions    fxconf.Value `json:"httpClientOptions"`
	BreakerOptions fxconf.Value `json:"circuitBreakerOptions"`
	Breaker        fxconf.Value `json:"circuitBreaker"`

	options httpOptions
	warning string
}

type httpOptions struct {
	httpclient.Options
	// SSL is Vert.x's. Each instance says for itself.
	SSL bool `json:"ssl"`
}

func readSection(conf *fxconf.Config, path string) (section, error) {
	s, err := fxconf.Get[section](conf, path)
	if err != nil {
		return s, err
	}
	if s.HTTPOptions.Exists() {
		s.HTTP = s.HTTPOptions
	}
	if s.BreakerOptions.Exists() {
		s.Breaker = s.BreakerOptions
	}
	s.ServiceName = cmp.Or(s.ServiceName, path)
	s.warning, err = httpclient.Decode(s.HTTP, &s.options)
	ignored, breakerErr := tlsconf.Decode(s.Breaker, &s.CircuitBreaker, "timeout maxRetries fallbackOnFailure notificationAddress notificationPeriod metricsRollingWindow metricsRollingBuckets")
	if len(ignored) > 0 {
		s.warning = strings.TrimSpace(fmt.Sprintf("%s %v are ignored; see responseTimeout and retries", s.warning, ignored))
	}
	return s, errors.Join(err, breakerErr)
}

type dependencies struct {
	fx.In
	Conf       *fxconf.Config
	Supervisor *service.Supervisor
	Discovery  *fxsd.Discovery `optional:"true"`
	Middleware []Middleware    `group:"fxclient-middleware"`
	Log        *slog.Logger    `optional:"true"`
}

// Module provides an *http.Client for the section at a path, with the path as its fx name and as
// the default "serviceName". The client follows no redirect. Its *[Transport] is in the group "fxclient" too.
func Module(path string) fx.Option {
	check := func(conf *fxconf.Config, graph *fxgraph.Graph) wiring.Report {
		_, err := readSection(conf, path)
		ignored := graph.CheckGroup("fxclient-middleware", reflect.TypeFor[Middleware]())
		return wiring.Found(err).About(ctor.KeyFor[*Transport](path)).Warning(ignored).With(func(root *schema.Node) {
			root.Put(append(strings.Split(path, "."), "http"), schema.For[httpOptions]().Open())
			root.Put(append(strings.Split(path, "."), "circuitBreaker"), schema.For[Breaker]().Open())
		})
	}
	build := func(in dependencies) (*Transport, error) {
		s, err := readSection(in.Conf, path)
		if err != nil {
			return nil, wiring.Join(err)
		}
		pool := &connections{options: s.options.Options}
		base := http.RoundTripper(pool)
		for _, wrap := range in.Middleware {
			base = wrap(s.ServiceName, base)
		}
		t, err := New(s.Config, in.Discovery, base)
		if err != nil {
			return nil, wiring.Join(in.Conf.Value(path).Errorf("%w", err))
		}
		t.log = cmp.Or(in.Log, t.log).With(wiring.ComponentKey, "fxclient")
		if s.warning != "" {
			t.log.Warn(s.warning, "service", s.ServiceName)
		}
		return t, in.Supervisor.Add(pool, service.Named("client "+s.ServiceName), service.ProvidedAs[*Transport](path))
	}
	client := func(t *Transport) *http.Client {
		return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	named := string(ctor.Tag("name", path))
	return fx.Provide(check,
		fx.Annotate(build, fx.ResultTags(named)),
		fx.Annotate(client, fx.ParamTags(named), fx.ResultTags(named)),
		fx.Annotate(func(t *Transport) *Transport { return t }, fx.ParamTags(named), fx.ResultTags(`group:"fxclient"`)),
	)
}
