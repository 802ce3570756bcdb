package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
)

func (p *pool) runMigration(ctx context.Context) error {
	ctx, abort := context.WithCancelCause(ctx)
	var keeper sync.WaitGroup
	defer keeper.Wait()
	defer abort(nil)
	if p.config.MigrationLock && slices.Contains(postgresDrivers(), p.driver) {
		session, err := p.lock(ctx)
		if err != nil {
			return fmt.Errorf(`lock for the migration (to do without, set "migrationLock": false): %w`, p.scrubbed(err))
		}
		done := make(chan struct{}) // not ctx: a migration may go on after that has ended
		defer close(done)
		keeper.Go(func() { abort(keepLock(session, done)) })
	}
	began := time.Now()
	err := p.migrate(ctx, p.db)
	if errors.Is(context.Cause(ctx), errLockLost) {
		err = context.Cause(ctx)
	}
	if err != nil {
		return fmt.Errorf("migration: %w", p.scrubbed(err))
	}
	p.log.InfoContext(ctx, "the schema is up to date", "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// lock returns the session that holds the lock. It polls, since a session that
// waits for a lock would deadlock with the holder's CREATE INDEX CONCURRENTLY.
func (p *pool) lock(ctx context.Context) (*sql.Conn, error) {
	const (
		tryLock = "SELECT pg_try_advisory_lock(440106969460)" // "fxkit" as a number
		pause   = 100 * time.Millisecond
	)
	session, err := p.side.Conn(ctx)
	if err != nil {
		return nil, err
	}
	for told := false; ; told = true {
		var locked bool
		if err := session.QueryRowContext(ctx, tryLock).Scan(&locked); err != nil {
			endSession(session)
			return nil, err
		}
		if locked {
			return session, nil
		}
		if !told {
			p.log.InfoContext(ctx, "waiting for another instance's migration")
		}
		contexts.Sleep(ctx, pause)
	}
}

var errLockLost = errors.New("the session that held its lock has ended")

// keepLock pings the session, so that nothing ends it for being idle. When done is closed, it gives the lock up.
func keepLock(session *sql.Conn, done <-chan struct{}) error {
	const pause, pingTimeout = 250 * time.Millisecond, 10 * time.Second
	defer endSession(session)
	for {
		select {
		case <-done:
			return nil
		case <-time.After(pause):
		}
		ctx, cancel := context.WithTimeout(context.Background(), pingTimeout)
		err := session.PingContext(ctx)
		cancel()
		if err != nil {
			return fmt.Errorf("%w: %w", errLockLost, err)
		}
	}
}

// endSession closes the connection, where Close would put it back into its pool with the lock.
func endSession(session *sql.Conn) { _ = session.Raw(func(any) error { return driver.ErrBadConn }) }
