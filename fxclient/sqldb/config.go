package sqldb

import (
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

type config struct {
	// URL is a secret whole, since each driver has its own way to write a password into it.
	URL      fxconf.Secret `json:"url"`
	Driver   string        `json:"driver"`
	Username string        `json:"username"`
	Password fxconf.Secret `json:"password"`

	MaxOpen     *int          `json:"maxOpen" validate:"omitnil,gt=0"`
	MaxIdle     *int          `json:"maxIdle" validate:"omitnil,gte=0"`
	MaxLifetime time.Duration `json:"maxLifetime" default:"30m" validate:"gte=0"`
	MaxIdleTime time.Duration `json:"maxIdleTime" default:"5m" validate:"gte=0"`

	ConnectTimeout time.Duration `json:"connectTimeout" default:"30s" validate:"gt=0"`
	Migrate        bool          `json:"migrate" default:"true"`
	MigrationLock  bool          `json:"migrationLock" default:"true"`
}

func (c config) Validate() error {
	if strings.TrimSpace(c.URL.Reveal()) == "" {
		return errors.New(`"url" is required, as in postgres://user@host/database or file:shop.db`)
	}
	_, driverErr := c.driver()
	_, sourceErr := c.dataSource()
	return errors.Join(driverErr, sourceErr)
}

func postgresDrivers() []string { return []string{"pgx", "pgx/v5", "postgres"} }
func sqliteDrivers() []string   { return []string{"sqlite", "sqlite3"} }

// driver goes by the URL where the section names none.
func (c config) driver() (string, error) {
	registered := sql.Drivers()
	scheme, _, _ := strings.Cut(strings.TrimSpace(c.URL.Reveal()), ":")
	wanted := []string{c.Driver}
	switch {
	case c.Driver != "":
	case scheme == "postgres", scheme == "postgresql":
		wanted = postgresDrivers()
	case scheme == "file", scheme == "":
		wanted = sqliteDrivers()
	case slices.Contains(registered, scheme):
		wanted = []string{scheme}
	case len(registered) == 1:
		wanted = registered
	default:
		return "", fmt.Errorf(`the URL does not tell the driver; import one, and name it in "driver"%s`, spelling.Hint("", registered))
	}
	if i := slices.IndexFunc(wanted, func(name string) bool { return slices.Contains(registered, name) }); i >= 0 {
		return wanted[i], nil
	}
	return "", fmt.Errorf("the program has no driver named %q; import its package, with _ as the name%s", wanted[0], spelling.Hint(wanted[0], registered))
}

// limit gives SQLite one connection that lasts: it has one writer at a time, and in memory each connection has a database of its own.
func (c config) limit(db *sql.DB, driver string) {
	const usual = 20
	open := usual
	if slices.Contains(sqliteDrivers(), driver) {
		open = 1
		c.MaxLifetime, c.MaxIdleTime = 0, 0
	}
	if c.MaxOpen != nil {
		open = *c.MaxOpen
	}
	idle := open
	if c.MaxIdle != nil {
		idle = *c.MaxIdle
	}
	db.SetMaxOpenConns(open)
	db.SetMaxIdleConns(idle)
	db.SetConnMaxLifetime(c.MaxLifetime)
	db.SetConnMaxIdleTime(c.MaxIdleTime)
}
