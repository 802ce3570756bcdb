//go:build integration

package consul_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd"
	"github.com/fxkit/fxkit/fxsd/cluster"
	"github.com/fxkit/fxkit/fxsd/consul"
	"github.com/fxkit/fxkit/fxsd/sdtest"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func build(t *testing.T, agent *realtest.Server, module string, opts ...fxtest.Option) *fxtest.App {
	return fxtest.New(t, func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxsd.Module(), cluster.Module(), fxserver.Module("apiServer"), fxregistry.Module(conf, fxsd.Definitions(), consul.Definitions(), fxserver.Definitions()))
	}, append(opts, fxtest.Resources(consul.Resources()), fxtest.Config(fxconf.Modules(module)), fxtest.Env("CONSUL_HOST", "127.0.0.1"), fxtest.Env("CONSUL_PORT", agent.Port))...)
}

// resolving is a provider over a discovery, whose watches end with the application.
type resolving struct{ *fxsd.Discovery }

func (r resolving) Watch(ctx context.Context, name string, update func([]fxsd.Instance, error)) {
	for _, _ = r.Resolve(ctx, name); ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		for _, s := range r.Services() {
			if s.Service == name {
				update(s.Instances, s.Err)
			}
		}
	}
}

func TestTheProvider(t *testing.T) {
	agent := realtest.Consul(t)
	var d *fxsd.Discovery
	build(t, agent, "sd-provider/consul", fxtest.Populate(&d), fxtest.Env("CONSUL_SD_SCAN_PERIOD", "100"), fxtest.CheckLeaks()).Start()
	register := func(body string) { agent.API("PUT", "agent/service/register", body) }
	sdtest.Run(t, sdtest.Fixture{Provider: resolving{d}, Break: agent.Down, Mend: agent.Up, Set: func(name string, instances []fxsd.Instance) {
		for i := range 2 { // a failing check takes an instance out
			status, port := "critical", uint16(1)
			if i < len(instances) {
				status, port = "passing", instances[i].Port
			}
			agent.API("PUT", "catalog/register", fmt.Sprintf(`{"Node": "n%d", "Address": "127.0.0.1", "Service": {"Service": %q, "Port": %d},
				"Check": {"Name": %[2]q, "ServiceID": %[2]q, "Status": %[4]q}}`, i, name, port, status))
		}
	}})

	register(`{"Name": "tagged", "Port": 1, "Tags": ["http-endpoint", "ssl", "root:/api"]}`)
	instances, err := d.Resolve(t.Context(), "tagged")
	require.NoError(t, err)
	assert.Equal(t, []fxsd.Instance{{Host: "127.0.0.1", Port: 1, TLS: true, Root: "/api", Tags: []string{"http-endpoint", "ssl", "root:/api"}}}, instances, "it has the node's address")

	agent.Down()
	assert.ErrorContains(t, build(t, agent, "sd-provider/consul").TryStart(), "consul at "+agent.Addr())
}

func TestTheRegistrar(t *testing.T) {
	agent := realtest.Consul(t)
	app := build(t, agent, "sd-registrar/consul", fxtest.Text(`apiServer.routes = [{id = alive, urlPath = /alive}], "registry:routes".alive.main = fxkit.Alive`),
		fxtest.Env("REGISTER_SD_SERVICE_NAME", "shop"), fxtest.Env("REGISTER_SD_TAGS", `["blue"]`), fxtest.Env("REGISTER_SD_ROOT_PATH", "/v1"),
		fxtest.Env("REGISTER_SD_PREFERRED_IP", "127."), fxtest.Env("REGISTER_SD_PREFER_IP", "true"), fxtest.Env("REGISTER_SD_HEALTHCHECK_INTERVAL", "1s"))
	app.AssertStartsBefore("apiServer", "consul-sd-registrar")
	app.Start()
	id := "shop:" + app.Server("").Addr().String()
	var services map[string]struct{ Tags []string }
	require.NoError(t, json.Unmarshal([]byte(agent.API("GET", "agent/services", "")), &services))
	assert.Equal(t, []string{"shop", "http-endpoint", "notssl", "blue", "root:/v1"}, services[id].Tags)
	checked := func() bool { return strings.Contains(agent.API("GET", "agent/checks", ""), "/alive: 200 OK") }
	require.Eventually(t, checked, 30*time.Second, 50*time.Millisecond)

	agent.API("PUT", "agent/service/deregister/"+id, "")
	require.Eventually(t, checked, 10*time.Second, 50*time.Millisecond)

	var whenDraining string
	app.Supervisor().OnChange(func(e service.Event) {
		if e.Service == "apiServer" && e.To == service.StateStopping {
			whenDraining = agent.API("GET", "agent/services", "")
		}
	})
	began := time.Now()
	app.Stop()
	assert.JSONEq(t, "{}", whenDraining)
	assert.GreaterOrEqual(t, time.Since(began), 2*time.Second)

	app = build(t, agent, "sd-registrar/consul", fxtest.Env("REGISTER_SD_SERVICE_NAME", "shop"), fxtest.Env("REGISTER_SD_STOP_DELAY", "0"),
		fxtest.Env("REGISTER_SD_HEALTHCHECK_INTERVAL", "1s"), fxtest.Env("REGISTER_SD_VERIFY_EVERY", "100ms"))
	app.Start()
	require.Eventually(t, func() bool { return len(app.Logged("/alive: 404")) == 1 }, 30*time.Second, 50*time.Millisecond, "it has no such route")
	agent.Down()
	app.Stop()
	assert.Len(t, app.Logged("cannot deregister"), 1)
}

type running func(context.Context) error

func (r running) Run(ctx context.Context) error { return r(ctx) }

func TestPartitionsMoveAndALostSessionEndsTheWork(t *testing.T) {
	agent, events := realtest.Consul(t), make(chan string, 100)
	member := func(id string) *fxtest.App {
		app := build(t, agent, "cluster/consul", fxtest.Text(`fxkit.cluster { name = shop, member = `+id+` }, "registry:system".consul-cluster.verticleConfig.lockDelay = 500ms`),
			fxtest.With(service.Provide(func(c *cluster.Cluster) running {
				return func(ctx context.Context) error {
					return c.Share(ctx, "orders", 2, func(ctx context.Context, _ cluster.Term) error {
						events <- "+" + id
						<-ctx.Done()
						events <- fmt.Sprint("-", id, " ", context.Cause(ctx))
						return nil
					})
				}
			})))
		app.Start()
		return app
	}
	expect := func(want ...string) {
		t.Helper()
		for _, event := range want {
			select {
			case got := <-events:
				require.Equal(t, event, got)
			case <-time.After(30 * time.Second):
				t.Fatal("missing: ", event)
			}
		}
	}
	member("a")
	expect("+a", "+a")
	assert.Contains(t, agent.API("GET", "kv/fxkit/cluster/shop/locks/orders/0?raw", ""), `"v":1`)
	b := member("b")
	expect("-a "+cluster.ErrMoved.Error(), "+b")
	b.Stop()
	expect("-b context canceled", "+a")

	var sessions []struct{ ID string }
	require.NoError(t, json.Unmarshal([]byte(agent.API("GET", "session/list", "")), &sessions))
	require.Len(t, sessions, 1)
	agent.API("PUT", "session/destroy/"+sessions[0].ID, "")
	lost := "-a " + cluster.ErrLost.Error()
	expect(lost, lost, "+a", "+a")

	agent.Down()
	expect(lost, lost)
	agent.Up()
	expect("+a", "+a")
}

func TestInstancesAtWarningServeWhenNonePasses(t *testing.T) {
	agent := realtest.Consul(t)
	register := func(port int, status string) {
		agent.API("PUT", "agent/service/register", fmt.Sprintf(`{"ID": "%d", "Name": "stock", "Port": %[1]d, "Check": {"TTL": "1h", "Status": %q}}`, port, status))
	}
	var d *fxsd.Discovery
	build(t, agent, "sd-provider/consul", fxtest.Populate(&d)).Start()
	serving := func(port uint16) func() bool {
		return func() bool {
			instances, _ := d.Resolve(t.Context(), "stock")
			return len(instances) == 1 && instances[0].Port == port
		}
	}
	register(1, "critical")
	register(2, "warning")
	require.Eventually(t, serving(2), time.Minute, 10*time.Millisecond)
	register(3, "passing")
	require.Eventually(t, serving(3), time.Minute, 10*time.Millisecond)
	agent.API("PUT", "agent/service/maintenance/3?enable=true", "")
	require.Eventually(t, serving(2), time.Minute, 10*time.Millisecond)
}

func TestAThousandWatchesLeaveTheAgentRoomForOthers(t *testing.T) {
	agent := realtest.Consul(t)
	var d *fxsd.Discovery
	build(t, agent, "sd-provider/consul", fxtest.Populate(&d), fxtest.CheckLeaks()).Start()
	var asking sync.WaitGroup
	for i := range 1000 {
		asking.Go(func() {
			_, err := d.Resolve(t.Context(), fmt.Sprint("service", i))
			assert.ErrorIs(t, err, fxsd.ErrNoInstances)
		})
	}
	asking.Wait()
	for _, name := range []string{"service0", "service999"} {
		agent.API("PUT", "agent/service/register", `{"Name": "`+name+`", "Port": 1}`) // which the agent refuses if it is full
		require.Eventually(t, func() bool {
			_, err := d.Resolve(t.Context(), name)
			return err == nil
		}, time.Minute, 10*time.Millisecond)
	}
}
