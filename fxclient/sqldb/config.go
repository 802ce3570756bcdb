package sqldb

import (
	"database/sql"
	"errors"
	"fmt"
	"net/url"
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

// dataSource returns the URL with the username and the password in it. No error may quote it.
func (c config) dataSource() (string, error) {
	source, password := strings.TrimSpace(c.URL.Reveal()), c.Password.Reveal()
	driver, _ := c.driver() // Validate reports that
	switch anonymous := c.Username == "" && password == ""; {
	case anonymous && driver == "sqlite":
		return withBusyTimeout(source), nil
	case anonymous:
		return source, nil
	case strings.Contains(source, "://"):
		return withUserInfo(source, c.Username, password)
	case slices.Contains(postgresDrivers(), driver): // host=db dbname=shop
		return source + keyword("user", c.Username) + keyword("password", password), nil
	case driver == "mysql" && !strings.Contains(source, "@"): // tcp(db)/shop
		return c.Username + ":" + password + "@" + source, nil
	}
	return "", errors.New(`"username" and "password" cannot be put into a URL of this form; write them into it with a reference`)
}

// withBusyTimeout has modernc.org/sqlite wait for a locked file, as the other drivers of SQLite do by themselves.
// Two pools share a file during a redeployment, and two processes during a command.
func withBusyTimeout(source string) string {
	const pragma = "_pragma=busy_timeout(5000)"
	switch _, query, hasQuery := strings.Cut(source, "?"); {
	case strings.Contains(query, "_timeout"):
		return source
	case hasQuery:
		return source + "&" + pragma
	}
	return source + "?" + pragma
}

func withUserInfo(source, username, password string) (string, error) {
	u, err := url.Parse(source)
	if err != nil {
		return "", errors.New(`"url" is not a valid URL; escape what is special in it, such as % and #`)
	}
	if username == "" {
		username = u.User.Username()
	}
	if own, _ := u.User.Password(); password == "" {
		password = own
	}
	u.User = url.UserPassword(username, password)
	return u.String(), nil
}

func keyword(key, value string) string {
	if value == "" {
		return ""
	}
	return " " + key + "='" + escape(value) + "'"
}

func escape(value string) string { return strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(value) }

// scrub masks the password in the spellings that dataSource gives it, which the configuration does not know.
func (c config) scrub(text string) string {
	password := c.Password.Reveal()
	inURL := strings.TrimPrefix(url.UserPassword("", password).String(), ":")
	for _, spelling := range []string{inURL, escape(password)} {
		if spelling != password {
			text = strings.ReplaceAll(text, spelling, "***")
		}
	}
	return text
}

// limit gives SQLite one connection that lasts: it has one writer at a time, and in memory each connection has a database of its own.
func (c config) limit(db *sql.DB, driver string) {
	const usual = 20
	open := usual
	if slices.Contains(sqliteDrivers(), driver) {
		open, c.MaxLifetime, c.MaxIdleTime = 1, 0, 0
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
