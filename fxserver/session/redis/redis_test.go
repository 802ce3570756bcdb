//go:build integration

package redis_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	client "github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver/session"
	"github.com/fxkit/fxkit/fxserver/session/redis"
	"github.com/fxkit/fxkit/fxserver/session/sessiontest"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/faulttest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func TestTheStoreAndItsFormat(t *testing.T) {
	c := client.NewClient(&client.Options{Addr: realtest.Redis(t).Addr()})
	defer func() { _ = c.Close() }()
	store := redis.New(c, "s:")
	sessiontest.Run(t, sessiontest.Fixture{Store: store})

	require.NoError(t, c.HSet(t.Context(), "s:old", "v", "1", "d:cart", `["tea"]`).Err())
	values, err := store.Load(t.Context(), "old", time.Hour)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"cart": `["tea"]`}, values)

	require.NoError(t, c.HSet(t.Context(), "s:later", "v", "2").Err())
	_, err = store.Load(t.Context(), "later", time.Hour)
	assert.ErrorContains(t, err, `version "2"`)
}

func connect(t *testing.T, server *realtest.Server) *client.Client {
	c := client.NewClient(&client.Options{Addr: server.Addr()})
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestSessionsFollowAFailoverAtOnce(t *testing.T) {
	old, promoted := realtest.Redis(t), realtest.Redis(t)
	name := faulttest.Start(t, old.Addr())
	store := fxtest.Component[session.Store](t, redis.Definitions(), map[string]any{"url": "redis://" + name.Addr()})
	name.Set(faulttest.Delay) // so that each takes a connection of its own
	var requests sync.WaitGroup
	for range 8 {
		requests.Go(func() { assert.NoError(t, store.Create(t.Context(), "id", nil, time.Hour)) })
	}
	requests.Wait()
	name.Set(faulttest.None)

	require.NoError(t, redis.New(connect(t, promoted), "fxkit:session:").Create(t.Context(), "id", nil, time.Hour))
	require.NoError(t, connect(t, old).Do(t.Context(), "REPLICAOF", "127.0.0.1", promoted.Port).Err())
	name.Retarget(promoted.Addr())
	_, err := store.Load(t.Context(), "id", time.Hour)
	assert.NoError(t, err)

	require.NoError(t, connect(t, promoted).Do(t.Context(), "REPLICAOF", "127.0.0.1", old.Port).Err())
	assert.ErrorContains(t, store.(interface{ CheckReady(context.Context) error }).CheckReady(t.Context()), "READONLY", "a replica is not ready")
}

func TestSentinel(t *testing.T) {
	primary := realtest.Redis(t, "repl-diskless-sync-delay 0")
	replica := realtest.Redis(t, "replicaof 127.0.0.1 "+primary.Port)
	require.Eventually(t, func() bool {
		return strings.Contains(connect(t, replica).Info(t.Context()).Val(), "master_link_status:up")
	}, time.Minute, 50*time.Millisecond)
	sentinel := realtest.Redis(t, "sentinel monitor shop 127.0.0.1 "+primary.Port+" 1", "sentinel down-after-milliseconds shop 500", "requirepass word")
	store := fxtest.Component[session.Store](t, redis.Definitions(), map[string]any{
		"url": "redis://" + sentinel.Addr(), "sentinel": map[string]string{"master": "shop", "password": "word"},
	})
	require.NoError(t, store.Create(t.Context(), "id", map[string]string{"k": "1"}, time.Hour))
	require.Eventually(t, func() bool { return connect(t, replica).Exists(t.Context(), "fxkit:session:id").Val() == 1 }, time.Minute, 50*time.Millisecond)
	watcher := client.NewSentinelClient(&client.Options{Addr: sentinel.Addr(), Password: "word"})
	defer func() { _ = watcher.Close() }()
	require.Eventually(t, func() bool { return len(watcher.Replicas(t.Context(), "shop").Val()) == 1 }, time.Minute, 50*time.Millisecond)

	primary.Down()
	require.Eventually(t, func() bool {
		values, err := store.Load(t.Context(), "id", time.Hour)
		return err == nil && values["k"] == "1"
	}, time.Minute, 50*time.Millisecond)
}

func TestCluster(t *testing.T) {
	var nodes []*realtest.Server
	buses := proctest.FreePorts(t, 2)
	for i, slots := range [][2]int{{0, 8191}, {8192, 16383}} {
		nodes = append(nodes, realtest.Redis(t, "cluster-enabled yes", "cluster-port "+buses[i]))
		require.NoError(t, connect(t, nodes[i]).ClusterAddSlotsRange(t.Context(), slots[0], slots[1]).Err())
	}
	require.NoError(t, connect(t, nodes[0]).Do(t.Context(), "CLUSTER", "MEET", "127.0.0.1", nodes[1].Port, buses[1]).Err())
	for _, node := range nodes {
		c := connect(t, node)
		require.Eventually(t, func() bool { return strings.Contains(c.ClusterInfo(t.Context()).Val(), "cluster_state:ok") }, time.Minute, 50*time.Millisecond)
	}
	store := fxtest.Component[session.Store](t, redis.Definitions(), map[string]any{"url": "redis://" + nodes[0].Addr(), "cluster": true, "addresses": []string{nodes[1].Addr()}})
	sessiontest.Run(t, sessiontest.Fixture{Store: store})
	for i := range 20 {
		require.NoError(t, store.Create(t.Context(), fmt.Sprint(i), nil, time.Hour))
	}
	for _, node := range nodes {
		assert.Positive(t, connect(t, node).DBSize(t.Context()).Val())
	}
}

func TestARedisThatIsFullIsNotReady(t *testing.T) {
	server := realtest.Redis(t)
	store := fxtest.Component[service.ReadinessChecker](t, redis.Definitions(), map[string]any{"url": "redis://" + server.Addr()})
	require.NoError(t, store.CheckReady(t.Context()))
	require.NoError(t, connect(t, server).ConfigSet(t.Context(), "maxmemory", "1").Err())
	assert.ErrorContains(t, store.CheckReady(t.Context()), "OOM")
}
