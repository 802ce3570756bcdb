package main

import (
	"context"
	"database/sql"
	"embed"
	"io/fs"

	_ "github.com/jackc/pgx/v5/stdlib" // for postgres:// URLs
	"github.com/pressly/goose/v3"
	"modernc.org/sqlite"
)

//go:embed migrations
var migrations embed.FS

// migrate needs no lock of its own: on PostgreSQL, sqldb lets one instance in at a time.
func migrate(ctx context.Context, db *sql.DB) error {
	dialect := goose.DialectPostgres
	if _, isSQLite := db.Driver().(*sqlite.Driver); isSQLite {
		dialect = goose.DialectSQLite3
	}
	scripts, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, scripts)
	if err != nil {
		return err
	}
	_, err = provider.Up(ctx)
	return err
}
