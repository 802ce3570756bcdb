package sqldb_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// databases maps the name in a data source to the *database that it reaches.
var databases sync.Map

func TestMain(m *testing.M) {
	for _, name := range []string{"fake", "pgx", "sqlite", "mysql"} {
		sql.Register(name, fakeDriver{})
	}
	databases.Store("db_example", &database{})
	m.Run()
}

// database stands in for a server. It notes the statements that it gets.
type database struct {
	name string

	mu         sync.Mutex
	failure    error
	sources    []string
	statements []string
	open       int
	lockHolder *connection
}

func newDatabase(t *testing.T) *database {
	d := &database{name: "db_" + strings.ToLower(rand.Text())}
	databases.Store(d.name, d)
	t.Cleanup(func() { databases.Delete(d.name) })
	return d
}

func (d *database) locked(fn func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	fn()
}

func (d *database) fail(err error) { d.locked(func() { d.failure = err }) }

func (d *database) connections() (open int) {
	d.locked(func() { open = d.open })
	return open
}

func (d *database) executed() (all []string) {
	d.locked(func() { all = slices.Clone(d.statements) })
	return all
}

func (d *database) dataSources() (all []string) {
	d.locked(func() { all = slices.Clone(d.sources) })
	return all
}

type fakeDriver struct{}

func (fakeDriver) Open(source string) (_ driver.Conn, err error) {
	found, ok := databases.Load(regexp.MustCompile(`db_\w+`).FindString(source))
	if !ok {
		return nil, fmt.Errorf("cannot reach %s", source)
	}
	d := found.(*database)
	d.locked(func() {
		d.sources = append(d.sources, source)
		err = d.failure
		if err == nil {
			d.open++
		}
	})
	if err != nil {
		return nil, err
	}
	return &connection{d}, nil
}

type connection struct{ *database }

func (c *connection) note(statement string) error {
	c.locked(func() { c.statements = append(c.statements, statement) })
	return nil
}

func (c *connection) Begin() (driver.Tx, error)         { return c, c.note("BEGIN") }
func (c *connection) Commit() error                     { return c.note("COMMIT") }
func (c *connection) Rollback() error                   { return c.note("ROLLBACK") }
func (*connection) Prepare(string) (driver.Stmt, error) { return nil, errors.ErrUnsupported }

func (c *connection) ExecContext(_ context.Context, statement string, _ []driver.NamedValue) (driver.Result, error) {
	return driver.ResultNoRows, c.note(statement)
}

// QueryContext knows only PostgreSQL's advisory lock, which lasts as long as its session.
func (c *connection) QueryContext(_ context.Context, query string, _ []driver.NamedValue) (driver.Rows, error) {
	if !strings.Contains(query, "pg_try_advisory_lock") {
		return nil, errors.ErrUnsupported
	}
	var granted bool
	c.locked(func() {
		granted = c.lockHolder == nil
		if granted {
			c.lockHolder = c
		}
	})
	return &oneRow{value: granted}, nil
}

func (c *connection) Ping(context.Context) (err error) {
	c.locked(func() { err = c.failure })
	return err
}

func (c *connection) Close() error {
	c.locked(func() {
		c.open--
		if c.lockHolder == c {
			c.lockHolder = nil
		}
	})
	return nil
}

type oneRow struct {
	value driver.Value
	read  bool
}

func (*oneRow) Columns() []string { return []string{"value"} }
func (*oneRow) Close() error      { return nil }

func (r *oneRow) Next(into []driver.Value) error {
	if r.read {
		return io.EOF
	}
	r.read = true
	into[0] = r.value
	return nil
}

type sqlError string

func (e sqlError) Error() string    { return "SQLSTATE " + string(e) }
func (e sqlError) SQLState() string { return string(e) }
