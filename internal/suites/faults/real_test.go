//go:build integration

package faults_test

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	consulconf "github.com/fxkit/fxkit/fxconf/consul"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxsd/consul"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/session/redis"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/faulttest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func TestConsulDiscovery(t *testing.T) {
	agent := realtest.Consul(t)
	var port atomic.Uint32
	withstands(t, outside{address: agent.Addr(), start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var discovery *fxsd.Discovery
		app := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
			return fx.Options(fxsd.Module(), fxregistry.Module(conf, consul.Definitions()))
		}, fxtest.Populate(&discovery), fxtest.CheckLeaks(), fxtest.Text(fmt.Sprintf(`"registry:system".sd.main = fxkit.ConsulDiscovery
			sd { consul { host = "127.0.0.1", port = %d, timeout = 500ms, wait = 500ms }, discovery.scan-period = 50ms }`, proxy.Port())))
		return app, func(ctx context.Context) error {
			next := port.Add(1)
			agent.API("PUT", "agent/service/register", fmt.Sprintf(`{"Name": "stock", "Port": %d}`, next))
			return until(ctx, func() bool {
				instances, _ := discovery.Resolve(ctx, "stock")
				return slices.ContainsFunc(instances, func(i fxsd.Instance) bool { return uint32(i.Port) == next })
			})
		}
	}})
}

// storeBehind has a call that reloads. The value must be there whether or not that works.
func storeBehind(kind, config string) func(*testing.T, *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
	return func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var word *fxconf.Live[string]
		app := fxtest.Start(t, only(fxconf.Bind[string]("word")), fxtest.Populate(&word), fxtest.CheckLeaks(), fxtest.Config(consulconf.Stores(), vault.Stores(),
			fxconf.Meta(fmt.Sprintf(`{"stores": [{"type": %q, "config": {"host": "127.0.0.1", "port": %d, %s}}]}`, kind, proxy.Port(), config))))
		return app, func(ctx context.Context) error {
			err := app.Config().Reload(ctx)
			if word.Get() != "kept" {
				t.Errorf("the value is %q after %v", word.Get(), err)
			}
			return err
		}
	}
}

func TestTheConsulStore(t *testing.T) {
	agent := realtest.Consul(t)
	agent.API("PUT", "kv/app/word", "kept")
	withstands(t, outside{address: agent.Addr(), start: storeBehind("consul", `"prefix": "app"`)})
}

func TestVault(t *testing.T) {
	server := realtest.Vault(t)
	server.API("POST", "secret/data/app", `{"data": {"word": "kept"}}`)
	withstands(t, outside{address: server.Addr(), start: storeBehind("vault", `"token": "`+realtest.VaultToken+`", "path": "secret/app"`)})
}

func TestRedis(t *testing.T) {
	withstands(t, outside{address: realtest.Redis(t).Addr(), vital: true, start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var store session.Store
		app := fxtest.Start(t, func(conf *fxconf.Config) fx.Option { return fxregistry.Module(conf, redis.Definitions()) }, fxtest.Populate(&store), fxtest.CheckLeaks(),
			fxtest.Text(`"registry:components".sessions.main = fxkit.RedisSessions, sessions.url = "redis://`+proxy.Addr()+`"`))
		return app, func(ctx context.Context) error { return store.Create(ctx, "id", nil, time.Hour) }
	}})
}
