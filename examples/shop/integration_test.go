//go:build integration

package main

import (
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func TestProcesses(t *testing.T) {
	binary := proctest.Build(t)
	start := func(t *testing.T, agent *realtest.Server, modules string, args ...string) *proctest.Process {
		return proctest.Start(t, []string{"PORT=" + proctest.FreePorts(t, 1)[0], "MODULES=" + modules, "CONSUL_HOST=127.0.0.1", "CONSUL_PORT=" + agent.Port, "REGISTER_SD_SERVICE_NAME=inventory"}, binary, args...)
	}

	t.Run("one command is enough", func(t *testing.T) {
		url := proctest.Start(t, []string{"PORT=" + proctest.FreePorts(t, 1)[0]}, binary).Await(`component=apiServer .*url=(\S+)`)
		_, body := proctest.Get(http.DefaultClient, url+"/products/tea")
		assert.JSONEq(t, `{"name": "tea", "price": 450, "inStock": 12}`, body)
	})

	t.Run("no request fails", func(t *testing.T) {
		agent := realtest.Consul(t)
		inventory := func() *proctest.Process {
			p := start(t, agent, "sd-registrar/consul")
			p.Await("msg=registered")
			return p
		}
		instances := []*proctest.Process{inventory(), inventory(), inventory()}
		front := start(t, agent, "sd-provider/consul", "--set", "clients.inventory.retries=2")
		load := proctest.StartLoad(t, front.Await(`component=apiServer .*url=(\S+)`)+"/products/tea", 2*time.Millisecond)
		strict := start(t, agent, "sd-provider/consul", "--set", "clients.inventory.retries=0")
		strictLoad := proctest.StartLoad(t, strict.Await(`component=apiServer .*url=(\S+)`)+"/products/tea", 2*time.Millisecond)

		for i, p := range instances { // in a rolling restart, not even without retries
			load.Await(100)
			p.Signal(syscall.SIGTERM)
			status, log := p.Wait()
			require.Equal(t, 0, status, log)
			instances[i] = inventory()
		}
		strictLoad.Await(100)
		strictLoad.Stop()

		instances[0].Signal(syscall.SIGKILL)
		load.Await(1000)

		agent.Down()
		front.Await("discovery is unavailable")
		load.Await(1000)
		agent.Up()
		require.Eventually(t, func() bool {
			return strings.Count(agent.API("GET", "health/service/inventory?passing", ""), `"Service": "inventory"`) == 2
		}, 10*time.Second, 100*time.Millisecond)
		front.Await("discovery is back")
		load.Await(500)
		load.Stop()
		t.Logf("%d and %d requests", load.Done(), strictLoad.Done())
	})

	t.Run("leadership moves with a greater token", func(t *testing.T) {
		agent := realtest.Consul(t)
		token := func(p *proctest.Process) int {
			n, err := strconv.Atoi(p.Await(`msg=leading .*token=(\d+)`))
			require.NoError(t, err)
			return n
		}
		first := start(t, agent, "cluster/consul")
		before := token(first)
		second := start(t, agent, "cluster/consul")
		first.Await("members changed")
		second.Await("msg=started")
		require.NotContains(t, second.Stderr(), "msg=leading")
		first.Signal(syscall.SIGKILL)
		assert.Greater(t, token(second), before)
	})
}
