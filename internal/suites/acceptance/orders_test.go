//go:build integration

package acceptance_test

import (
	"encoding/json"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

// orders is a process of examples/orders.
type orders struct {
	*proctest.Process
	t   *testing.T
	url string
}

func launchOrders(t *testing.T, binary, database string, args ...string) *orders {
	return &orders{Process: proctest.Start(t, []string{"PORT=0", "GRPC_PORT=0", "DB_URL=" + database}, binary, args...), t: t}
}

func (o *orders) await() *orders {
	o.url = "http://" + o.Await(`listening component=apiServer .*(127\.0\.0\.1:\d+)`)
	o.awaitStatus("/ready", http.StatusOK)
	return o
}

func (o *orders) status(path string) int {
	status, _ := proctest.Get(http.DefaultClient, o.url+path)
	return status
}

func (o *orders) awaitStatus(path string, want int) {
	require.Eventually(o.t, func() bool { return o.status(path) == want }, time.Minute, 10*time.Millisecond, path)
}

// place returns the new order's path.
func (o *orders) place() string {
	res, err := http.Post(o.url+"/orders", "application/json", strings.NewReader(`{"item": "tea", "quantity": 2}`))
	require.NoError(o.t, err)
	defer func() { _ = res.Body.Close() }()
	require.Equal(o.t, http.StatusCreated, res.StatusCode)
	var order struct{ ID string }
	require.NoError(o.t, json.NewDecoder(res.Body).Decode(&order))
	return "/orders/" + order.ID
}

func TestOrders(t *testing.T) {
	binary := proctest.BuildIn(t, "../../../examples/orders")

	t.Run("an order outlives kill -9", func(t *testing.T) {
		for _, database := range []string{"file:" + filepath.Join(t.TempDir(), "orders.db"), realtest.Postgres(t).URL()} {
			first := launchOrders(t, binary, database).await()
			path := first.place()
			first.Signal(syscall.SIGKILL)
			first.Wait()
			assert.Equal(t, http.StatusOK, launchOrders(t, binary, database).await().status(path))
		}
	})

	t.Run("three instances that start at once migrate once", func(t *testing.T) {
		postgres := realtest.Postgres(t)
		// Each CREATE TABLE takes a while, so that the three are certain to meet.
		postgres.SQL(`CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1); END';
			CREATE EVENT TRIGGER dawdle ON ddl_command_end WHEN TAG IN ('CREATE TABLE') EXECUTE FUNCTION dawdle()`)
		all := []*orders{launchOrders(t, binary, postgres.URL()), launchOrders(t, binary, postgres.URL()), launchOrders(t, binary, postgres.URL())}
		waited := 0
		for _, o := range all {
			o.await().place()
			waited += strings.Count(o.Stderr(), "waiting for another instance's migration")
		}
		assert.Equal(t, 2, waited)
		assert.Equal(t, "1", postgres.SQL("SELECT count(*) FROM goose_db_version WHERE version_id = 1"))
		assert.Equal(t, "3", postgres.SQL("SELECT count(*) FROM orders"))
	})

	t.Run("the command migrates and serves nothing", func(t *testing.T) {
		postgres := realtest.Postgres(t)
		status, log := launchOrders(t, binary, postgres.URL(), "migrate").Wait()
		assert.Zero(t, status, log)
		assert.NotContains(t, log, "listening")
		assert.Equal(t, "0", postgres.SQL("SELECT count(*) FROM orders"))

		status, log = launchOrders(t, binary, strings.Replace(postgres.URL(), realtest.PostgresPassword, "mistaken", 1), "migrate").Wait()
		assert.Equal(t, 1, status)
		assert.Contains(t, log, "password authentication failed")
		assert.NotContains(t, log, "mistaken")
	})

	t.Run("an outage makes it unready, not dead", func(t *testing.T) {
		postgres := realtest.Postgres(t)
		o := launchOrders(t, binary, postgres.URL()).await()
		path := o.place()
		postgres.Down()
		o.awaitStatus("/ready", http.StatusServiceUnavailable)
		assert.Equal(t, http.StatusOK, o.status("/alive"))
		postgres.Up()
		o.awaitStatus("/ready", http.StatusOK)
		o.awaitStatus(path, http.StatusOK)
		o.Signal(syscall.SIGTERM)
		status, log := o.Wait()
		assert.Zero(t, status, log)
		assert.NotContains(t, log, realtest.PostgresPassword)
	})
}
