package sqldb

import (
	"cmp"
	"context"
	"database/sql"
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
		return nil, p.scrubbed(err)
	}
	p.side, err = sql.Open(p.driver, source)
	if err != nil {
		return nil, errors.Join(p.scrubbed(err), p.db.Close())
	}
	c.limit(p.db, p.driver)
	p.side.SetMaxOpenConns(1)
	p.side.SetConnMaxLifetime(c.MaxLifetime)
	return p, nil
}

// scrubbed keeps out of a driver's error the password that it may quote.
func (p *pool) scrubbed(err error) error {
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
		err := p.scrubbed(p.db.PingContext(limited))
		switch {
		case err == nil, p.isFinal(err):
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

// isFinal reports whether waiting would not help: the URL or the credentials are wrong, or a file cannot be opened.
func (p *pool) isFinal(err error) bool {
	answer, answered := errors.AsType[interface {
		error
		SQLState() string
	}](err)
	if answered {
		return strings.HasPrefix(answer.SQLState(), "28")
	}
	return slices.Contains(sqliteDrivers(), p.driver) || strings.HasPrefix(err.Error(), "cannot parse") // pgx parses only as it connects
}

func (p *pool) CheckReady(ctx context.Context) error {
	if p.db.Stats().OpenConnections == 0 { // then it is not busy, and what counts is whether it can connect
		return p.scrubbed(p.db.PingContext(ctx))
	}
	return p.scrubbed(p.side.PingContext(ctx))
}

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

func (p *pool) close() error { return p.scrubbed(errors.Join(p.db.Close(), p.side.Close())) }

// Discard is for a pool that has never started, whose goroutines would otherwise stay.
func (p *pool) Discard(supervision.Unused) { _ = p.close() }

// PoolStats is for package telemetry.
func (p *pool) PoolStats() sql.DBStats { return p.db.Stats() }
