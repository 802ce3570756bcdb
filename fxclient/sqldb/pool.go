package sqldb

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// pool is the service behind a *sql.DB.
type pool struct {
	settings
	config config
	driver string
	db     *sql.DB
	// side is one more connection, for checks and the migration's lock. On db, a pool that is only busy would fail a check.
	side  *sql.DB
	log   *slog.Logger
	scrub func(string) string
}

// newPool connects to nothing.
func newPool(c config, s settings, in dependencies, name string) (_ *pool, err error) {
	s.name = name
	p := &pool{settings: s, config: c, scrub: in.Conf.Scrub, log: cmp.Or(in.Log, slog.Default()).With(wiring.ComponentKey, name)}
	p.driver, _ = c.driver()    // Validate has accepted it
	source, _ := c.dataSource() // and this
	p.db, err = sql.Open(p.driver, source)
	if err != nil {
		return nil, p.discreet(err)
	}
	p.side, err = sql.Open(p.driver, source)
	if err != nil {
		return nil, errors.Join(p.discreet(err), p.db.Close())
	}
	c.limit(p.db, p.driver)
	p.side.SetMaxOpenConns(1)
	p.side.SetConnMaxLifetime(c.MaxLifetime)
	return p, nil
}

// discreet keeps out of a driver's error the password that it may quote.
func (p *pool) discreet(err error) error {
	return errtree.Reword(err, func(text string) string { return p.scrub(p.config.scrub(text)) })
}

func (p *pool) Start(ctx context.Context) error {
	if err := p.awaitDatabase(ctx); err != nil {
		return err
	}
	if p.migrate == nil || !p.config.Migrate {
		return nil
	}
	return p.runMigration(ctx)
}

func (p *pool) awaitDatabase(ctx context.Context) error {
	const firstPause, longestPause = 100 * time.Millisecond, 2 * time.Second
	limited, cancel := context.WithTimeout(ctx, p.config.ConnectTimeout)
	defer cancel()
	var cause error
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := p.discreet(p.db.PingContext(limited))
		switch {
		case err == nil, isRefusal(err):
			return err
		case limited.Err() != nil:
			cause = cmp.Or(cause, err)
		case cause == nil:
			p.log.WarnContext(ctx, "waiting for the database", "error", err)
			fallthrough
		default:
			cause = err
		}
		if contexts.Sleep(limited, pause) {
			continue
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("the database has not answered within its connectTimeout of %s: %w", p.config.ConnectTimeout, cause)
	}
}

// isRefusal reports whether the database has answered, and said that the credentials are wrong. Waiting would not help.
func isRefusal(err error) bool {
	answer, ok := errors.AsType[interface {
		error
		SQLState() string
	}](err)
	return ok && strings.HasPrefix(answer.SQLState(), "28")
}

func (p *pool) runMigration(ctx context.Context) error {
	if p.config.MigrationLock && slices.Contains(postgresDrivers(), p.driver) {
		unlock, err := p.lock(ctx)
		if err != nil {
			return fmt.Errorf(`lock for the migration (to do without, set "migrationLock": false): %w`, p.discreet(err))
		}
		defer unlock()
	}
	began := time.Now()
	if err := p.migrate(ctx, p.db); err != nil {
		return fmt.Errorf("migration: %w", p.discreet(err))
	}
	p.log.InfoContext(ctx, "the schema is up to date", "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// lock polls, since a session that waits for a lock would deadlock with the holder's CREATE INDEX CONCURRENTLY.
func (p *pool) lock(ctx context.Context) (unlock func(), _ error) {
	const (
		tryLock = "SELECT pg_try_advisory_lock(440106969460)" // "fxkit" as a number
		pause   = 100 * time.Millisecond
	)
	conn, err := p.side.Conn(ctx)
	if err != nil {
		return nil, err
	}
	// Ending the session gives up its lock, also if ctx has ended.
	unlock = func() { _ = conn.Raw(func(any) error { return driver.ErrBadConn }) }
	for told := false; ; told = true {
		var locked bool
		if err := conn.QueryRowContext(ctx, tryLock).Scan(&locked); err != nil {
			unlock()
			return nil, err
		}
		if locked {
			return unlock, nil
		}
		if !told {
			p.log.InfoContext(ctx, "waiting for another instance's migration")
		}
		contexts.Sleep(ctx, pause)
	}
}

func (p *pool) CheckReady(ctx context.Context) error { return p.discreet(p.side.PingContext(ctx)) }

// Stop refuses new work, and waits for the transactions and rows that are open.
func (p *pool) Stop(ctx context.Context) error {
	const pause = 5 * time.Millisecond
	err := p.close()
	for p.db.Stats().InUse > 0 {
		if !contexts.Sleep(ctx, pause) {
			return fmt.Errorf("connections still in use, by transactions or rows that are not closed: %d: %w", p.db.Stats().InUse, ctx.Err())
		}
	}
	return err
}

func (p *pool) close() error { return p.discreet(errors.Join(p.db.Close(), p.side.Close())) }

// Discard is for a pool that has never started, whose goroutines would otherwise stay.
func (p *pool) Discard(supervision.Unused) { _ = p.close() }

// PoolStats is for package telemetry.
func (p *pool) PoolStats() sql.DBStats { return p.db.Stats() }
