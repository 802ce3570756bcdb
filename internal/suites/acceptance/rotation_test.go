//go:build integration

package acceptance_test

import (
	"database/sql"
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxclient/sqldb"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

// newVisit notes the database's user in a transaction that takes a moment.
func newVisit(db *sql.DB) gin.HandlerFunc {
	return fxserver.Handle(func(c *gin.Context) error {
		tx, err := db.BeginTx(c.Request.Context(), nil)
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		for _, statement := range []string{"SELECT pg_sleep(0.02)", "INSERT INTO visits VALUES (current_user)"} {
			if _, err := tx.Exec(statement); err != nil {
				return err
			}
		}
		if err := tx.Commit(); err != nil {
			return err
		}
		c.String(http.StatusOK, "noted")
		return nil
	})
}

func TestVaultRotatesTheCredentialsUnderLoad(t *testing.T) {
	postgres, secrets := realtest.Postgres(t), realtest.Vault(t)
	postgres.SQL("CREATE TABLE visits (who text); GRANT ALL ON visits TO PUBLIC")
	secrets.API("POST", "sys/mounts/database", `{"type": "database"}`)
	secrets.API("POST", "database/config/shop", fmt.Sprintf(`{"plugin_name": "postgresql-database-plugin", "allowed_roles": "shop", "connection_url": %q}`, postgres.URL()))
	// At its end a user loses its sessions too, so a pool that had stayed on it would fail.
	secrets.API("POST", "database/roles/shop", `{"db_name": "shop", "default_ttl": "6s", "max_ttl": "6s",
		"creation_statements": ["CREATE ROLE \"{{name}}\" LOGIN PASSWORD '{{password}}'"],
		"revocation_statements": ["SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{{name}}'", "DROP ROLE \"{{name}}\""]}`)

	compose := func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxregistry.Module(conf, sqldb.Definitions(), fxregistry.Define("Visit", newVisit)), fxserver.Module("apiServer"))
	}
	meta := fmt.Sprintf(`{"stores": [{"type": "vault-ext", "config": {"host": "127.0.0.1", "port": %s, "token": %q, "path": "database/creds/shop", "ext": {"outputPath": "db"}}}]}`,
		secrets.Port, realtest.VaultToken)
	a := fxtest.Start(t, compose, fxtest.Config(vault.Stores(), fxconf.Meta(meta)), fxtest.Text(`
		"registry:components" { config.redeploy = true, db.main = fxkit.SQL }
		"registry:routes" { config.redeploy = true, visit.main = Visit }
		apiServer.routes = [{id = visit, urlPath = /visit}]
		db.url = "postgres://`+postgres.Addr()+`/postgres?sslmode=disable"`))

	load := proctest.StartLoad(t, a.URL()+"/visit", 0)
	const revoked = "SELECT count(DISTINCT who) FROM visits WHERE who NOT IN (SELECT rolname FROM pg_roles)"
	require.Eventually(t, func() bool { return postgres.SQL(revoked) >= "3" || t.Failed() }, time.Minute, 200*time.Millisecond)
	load.Stop()
	assert.Equal(t, strconv.FormatInt(load.Done(), 10), postgres.SQL("SELECT count(*) FROM visits"))
	t.Logf("%d requests, %d redeployments", load.Done(), len(a.Logged("redeployed")))
}
