package sqldb_test

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxclient/sqldb"
	"github.com/fxkit/fxkit/fxconf"
)

// An application imports a real driver, such as _ "github.com/jackc/pgx/v5/stdlib".
func Example() {
	migrate := func(ctx context.Context, db *sql.DB) error {
		fmt.Println("migrating")
		_, err := db.ExecContext(ctx, "CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY)")
		return err
	}
	compose := func(*fxconf.Config) fx.Option { return sqldb.Module("db", sqldb.Migrate(migrate)) }
	job := func(_ context.Context, db *sql.DB) error {
		fmt.Println("connections at most:", db.Stats().MaxOpenConnections)
		return nil
	}
	config := fxconf.Meta(`{"stores": [{"type": "json", "config": {"db": {"url": "fake://db_example", "maxOpen": 5}}}]}`)
	app.Run(context.Background(), compose, nil, app.Job(job), app.Config(config), app.Output(os.Stdout, io.Discard))
	// Output:
	// migrating
	// connections at most: 5
}
