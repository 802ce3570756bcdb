package sqldb_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxclient/sqldb"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

func with(opts ...fx.Option) func(*fxconf.Config) fx.Option {
	return func(*fxconf.Config) fx.Option { return fx.Options(opts...) }
}

func (d *database) section(scheme, more string) string {
	return fmt.Sprintf(`db { url = "%s://%s/shop", %s }`, scheme, d.name, more)
}

func executing(statement string) func(context.Context, *sql.DB) error {
	return func(ctx context.Context, db *sql.DB) error {
		_, err := db.ExecContext(ctx, statement)
		return err
	}
}

// store uses the pool as it starts and stops.
type store struct{ db *sql.DB }

func newStore(db *sql.DB) *store                 { return &store{db} }
func (s *store) Start(ctx context.Context) error { return executing("store starts")(ctx, s.db) }
func (s *store) Stop(ctx context.Context) error  { return executing("store stops")(ctx, s.db) }

func TestThePoolIsMigratedBeforeItsUsersAndClosedAfterThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDatabase(t)
		slowly := func(ctx context.Context, db *sql.DB) error {
			time.Sleep(time.Hour)
			return executing("migrate")(ctx, db)
		}
		a := fxtest.Start(t, with(service.Provide(newStore), sqldb.Module("db", sqldb.Migrate(slowly))), fxtest.Text(d.section("fake", "")))
		a.AssertStartsBefore("db", "sqldb_test.store")
		a.Stop()
		assert.Equal(t, []string{"migrate", "store starts", "store stops"}, d.executed())
		assert.Zero(t, d.connections())
	})
}

func TestAFailedMigrationFailsTheStartAndClosesThePool(t *testing.T) {
	d := newDatabase(t)
	failing := sqldb.Migrate(func(context.Context, *sql.DB) error { return errors.New("no such column") })
	a := fxtest.New(t, with(service.Provide(newStore), sqldb.Module("db", failing)), fxtest.Text(d.section("postgres", "")), fxtest.CheckLeaks())
	assert.ErrorContains(t, a.TryStart(), "db: migration: no such column")
	assert.Empty(t, d.executed())
	assert.Zero(t, d.connections())
}

func TestInstancesMigrateInTurnOnPostgreSQL(t *testing.T) {
	for more, want := range map[string]string{"": "in out in out in out", "migrationLock = false": "in in in out out out"} {
		synctest.Test(t, func(t *testing.T) {
			d := newDatabase(t)
			migrate := sqldb.Migrate(func(ctx context.Context, db *sql.DB) error {
				assert.NoError(t, executing("in")(ctx, db))
				time.Sleep(time.Minute)
				return executing("out")(ctx, db)
			})
			var instances sync.WaitGroup
			for range 3 {
				a := fxtest.New(t, with(sqldb.Module("db", migrate)), fxtest.Text(d.section("postgres", "maxOpen = 1, "+more)))
				instances.Go(func() { assert.NoError(t, a.TryStart()) })
			}
			instances.Wait()
			assert.Equal(t, want, strings.Join(d.executed(), " "))
		})
	}
}

func TestAMigrationThatLosesItsLockFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDatabase(t)
		migrate := sqldb.Migrate(func(ctx context.Context, _ *sql.DB) error {
			d.fail(errors.New("connection reset"))
			<-ctx.Done()
			return nil
		})
		a := fxtest.New(t, with(sqldb.Module("db", migrate)), fxtest.Text(d.section("postgres", "")))
		assert.ErrorContains(t, a.TryStart(), "the session that held its lock has ended: connection reset")
	})
}

func TestAFakeLeavesOutThePoolAndItsSection(t *testing.T) {
	var got *store
	a := fxtest.Start(t, with(sqldb.Module("db"), fx.Provide(newStore)), fxtest.Fake(&store{}), fxtest.Populate(&got))
	assert.Empty(t, a.Logged("service=db"))
}

func TestASlowMigrationIsNamedDuringARedeployment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slowly := sqldb.Migrate(func(context.Context, *sql.DB) error {
			time.Sleep(time.Minute)
			return nil
		})
		const registry = `"registry:components".config.redeploy = true, `
		a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option { return fxregistry.Module(conf, sqldb.Define("DB", slowly)) }, fxtest.Text(registry))
		a.Reconfigure(registry + `"registry:components".db.main = DB, ` + newDatabase(t).section("fake", ""))
		assert.NotEmpty(t, a.Logged("still starting"))
	})
}

func TestTheStartWaitsABoundedTime(t *testing.T) {
	for name, c := range map[string]struct {
		failure error
		upAfter time.Duration
		took    time.Duration
		err     string
	}{
		"it comes up":       {errors.New("connection refused"), 25 * time.Second, 26 * time.Second, ""},
		"it stays away":     {errors.New("connection refused"), time.Hour, 30 * time.Second, "connectTimeout of 30s: connection refused"},
		"it is starting up": {sqlError("57P03"), 3 * time.Second, 4 * time.Second, ""},
		"wrong URL":         {errors.New("cannot parse `x`"), time.Hour, 0, "cannot parse"},
		"wrong password":    {sqlError("28P01"), time.Hour, 0, "28P01"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, began := newDatabase(t), time.Now()
				d.fail(c.failure)
				defer time.AfterFunc(c.upAfter, func() { d.fail(nil) }).Stop()
				a := fxtest.New(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Text(d.section("fake", "")))
				if err := a.TryStart(); c.err == "" {
					assert.NoError(t, err)
					assert.Len(t, a.Logged("waiting for the database"), 1)
				} else {
					assert.ErrorContains(t, err, c.err)
				}
				assert.InDelta(t, c.took.Seconds(), time.Since(began).Seconds(), 1)
			})
		})
	}
}

func TestReadinessFollowsTheDatabaseAndNotABusyPool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db *sql.DB
		d := newDatabase(t)
		a := fxtest.Start(t, with(sqldb.Module("db")), fxtest.Text(d.section("fake", "maxOpen = 1")), fxtest.Populate(&db))
		ready := func() bool {
			time.Sleep(time.Minute) // a verdict is kept for a moment
			return a.Supervisor().Readiness(t.Context()).OK
		}
		tx, err := db.Begin()
		require.NoError(t, err)
		assert.True(t, ready())
		require.NoError(t, tx.Commit())

		d.fail(errors.New("connection reset"))
		assert.False(t, ready())
		assert.True(t, a.Supervisor().Liveness(t.Context()).OK)
		d.fail(nil)
		assert.True(t, ready())
	})
}

func TestAStopNamesTransactionsThatAreLeftOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var db *sql.DB
		a := fxtest.Start(t, with(sqldb.Module("db")), fxtest.Text(newDatabase(t).section("fake", "")), fxtest.Populate(&db))
		tx, err := db.Begin()
		require.NoError(t, err)
		assert.ErrorContains(t, a.TryStop(), "db")
		assert.NoError(t, tx.Rollback())
	})
}

func TestCredentialsGoIntoEachFormOfURL(t *testing.T) {
	for section, want := range map[string]string{
		`url = "postgres://DB/shop?sslmode=disable"`: `postgres://ann:p%40ss%20%27w%2F@DB/shop?sslmode=disable`,
		`url = " fake://old:old@DB\n"`:               `fake://ann:p%40ss%20%27w%2F@DB`,
		`url = "postgres://h1:5432,DB/shop"`:         `postgres://ann:p%40ss%20%27w%2F@h1:5432,DB/shop`,
		`url = "host=DB", driver = pgx`:              `host=DB user='ann' password='p@ss \'w/'`,
		`url = "tcp(DB)/shop", driver = mysql`:       `ann:p@ss 'w/@tcp(DB)/shop`,
	} {
		d := newDatabase(t)
		text := strings.ReplaceAll(`db { username = ann, password = "p@ss 'w/", `+section+` }`, "DB", d.name)
		fxtest.Start(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Text(text))
		assert.Equal(t, []string{strings.ReplaceAll(want, "DB", d.name)}, d.dataSources())
	}
}

func TestSQLiteWaitsForALockedFile(t *testing.T) {
	for query, want := range map[string]string{
		"":                         "?_pragma=busy_timeout(5000)",
		"?mode=rw":                 "?mode=rw&_pragma=busy_timeout(5000)",
		"?_pragma=busy_timeout(1)": "?_pragma=busy_timeout(1)",
	} {
		d := newDatabase(t)
		fxtest.Start(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Set("db.url", "file:"+d.name+query))
		assert.Equal(t, []string{"file:" + d.name + want}, d.dataSources())
	}
}

func TestNoErrorOrLogLineHasThePassword(t *testing.T) {
	for _, section := range []string{
		`url = "fake://ann:hunter2xyz@nowhere"`,
		`url = "fake://ann@nowhere", password = "hunter2xyz"`,
		`url = "postgres://ann:abcd@hunter2xyz@nowhere"`,
		`url = "fake://ann@nowhere", password = "hunter2xyz/@ !"`,
		`url = "host=nowhere", driver = pgx, password = "it's hunter2xyz"`,
		`url = "fake://ann:hunter2xyz%@nowhere", username = bob`,
	} {
		synctest.Test(t, func(t *testing.T) {
			a, err := fxtest.TryNew(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Text("db {"+section+"}"))
			if err == nil {
				err = a.TryStart()
				assert.Empty(t, a.Logged("hunter2xyz"), section)
			}
			require.Error(t, err)
			assert.NotContains(t, err.Error(), "hunter2xyz")
		})
	}
}

func TestMistakesInTheSectionAreToldBeforeTheStart(t *testing.T) {
	for text, want := range map[string]string{
		`other = 1`:               `"url" is required`,
		`db.url = "$env:NOT_SET"`: "NOT_SET",
		`db { url = "fake://x", password = "$env:NOT_SET" }`:   "NOT_SET",
		`db.url = "postgres://ann:a@b@x/shop"`:                 "%40",
		`db.url = "postgres://ann:1/b@x/shop"`:                 "%2F",
		`db.url = "postgres://x/shop?password=a&b"`:            "%26",
		`db { url = "host=x password=a b", driver = pgx }`:     "single quotes",
		`db { url = "postgres://x?user=ann", username = bob }`: "keep one",
		`db.url = "sqlite://x.db"`:                             "file:PATH",
		`db.url = "oracle://x"`:                                `name it in "driver"`,
		`db { url = "fake://x", driver = pxg }`:                `no driver named "pxg"`,
		`db { url = "file:x.db", password = secret }`:          "cannot be put into a URL of this form",
		`db { url = "fake://x", maxOpen = 0 }`:                 "db.maxOpen",
	} {
		_, err := fxtest.TryNew(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Text(text))
		assert.ErrorContains(t, err, want, text)
	}
}

func TestSeveralPoolsHaveTheirOwnLimits(t *testing.T) {
	var pools struct {
		fx.In
		Main   *sql.DB `name:"main"`
		Local  *sql.DB `name:"local"`
		Report *sql.DB `name:"report"`
	}
	d := newDatabase(t)
	fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		return fx.Options(sqldb.Module("db", sqldb.Named("main")), sqldb.Module("cache.db", sqldb.Named("local")), fxregistry.Module(conf, sqldb.Definitions()))
	}, fxtest.Populate(&pools), fxtest.Text(d.section("fake", "")+fmt.Sprintf(`
		cache.db.url = "file:%[1]s"
		"registry:components".report.main = fxkit.SQL
		report { url = "fake://%[1]s", maxOpen = 3 }`, d.name)))
	assert.Equal(t, 20, pools.Main.Stats().MaxOpenConnections)
	assert.Equal(t, 1, pools.Local.Stats().MaxOpenConnections, "SQLite has one writer")
	assert.Equal(t, 3, pools.Report.Stats().MaxOpenConnections)
}

func TestTwoPoolsWithoutANameAreRefusedWithTheMend(t *testing.T) {
	_, err := fxtest.TryNew(t, with(sqldb.Module("db"), sqldb.Module("other")), fxtest.Text(`db.url = "fake://x", other = ${db}`))
	assert.ErrorContains(t, err, "sqldb.Named")
}

func TestAChangedPasswordGivesANewPoolWhileATransactionFinishes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ref fxregistry.Ref[*sql.DB]
		d := newDatabase(t)
		text := func(password string) string {
			return `"registry:components" { config.redeploy = true, db.main = DB, store.main = Store }, ` + d.section("fake", "username = ann, password = "+password)
		}
		a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
			return fxregistry.Module(conf, sqldb.Define("DB", sqldb.Migrate(executing("migrate"))), fxregistry.Define("Store", newStore))
		}, fxtest.Text(text("first")), fxtest.Populate(&ref))
		var tx *sql.Tx
		require.NoError(t, ref.Use(t.Context(), func(db *sql.DB) (err error) {
			tx, err = db.Begin()
			return err
		}))
		time.AfterFunc(5*time.Second, func() { assert.NoError(t, tx.Commit()) })

		assert.ElementsMatch(t, []string{"db", "store"}, a.Reconfigure(text("second")).Rebuilt)
		assert.Equal(t, []string{"migrate", "store starts", "BEGIN", "migrate", "store starts", "store stops", "COMMIT"}, d.executed())
		assert.Contains(t, strings.Join(d.dataSources(), " "), "ann:second@")
		assert.Equal(t, 1, d.connections())

		d.fail(sqlError("28P01"))
		_, err := a.TryReconfigure(text("wrong"))
		assert.ErrorContains(t, err, "28P01")
		d.fail(nil)
		assert.NoError(t, ref.Use(t.Context(), func(db *sql.DB) error { return db.Ping() }))
	})
}

func TestTheMigrateCommandRunsEachMigrationOnceAndNothingElse(t *testing.T) {
	run := func(compose func(*fxconf.Config) fx.Option, text string, args ...string) (status int, output string) {
		var out strings.Builder
		status = app.Run(t.Context(), compose, args, app.Config(fxconf.Meta(`{"stores": [{"type": "json", "config": `+text+`}]}`)),
			app.Output(&out, &out), app.Command("migrate", "bring the schema up to date", sqldb.RunMigrations))
		return status, out.String()
	}
	for _, atStart := range []bool{true, false} {
		d := newDatabase(t)
		status, output := run(func(conf *fxconf.Config) fx.Option {
			return fx.Options(
				sqldb.Module("db", sqldb.Named("main"), sqldb.Migrate(executing("from code"))),
				service.Provide(newStore),
				fxregistry.Module(conf, sqldb.Define("Archive", sqldb.Migrate(executing("from an entry")))),
			)
		}, fmt.Sprintf(`{"db": {"url": "fake://%s", "migrate": %t}, "archive": "$ref:db", "registry:components": {"archive": {"main": "Archive"}}}`, d.name, atStart), "migrate")
		assert.Zero(t, status, output)
		assert.ElementsMatch(t, []string{"from code", "from an entry"}, d.executed())
	}

	status, output := run(with(sqldb.Module("db")), fmt.Sprintf(`{"db": {"url": "fake://%s"}}`, newDatabase(t).name), "migrate")
	assert.Equal(t, 1, status)
	assert.Contains(t, output, "no pool has a migration")
}

func TestMigrateFalseLeavesTheMigrationToTheCommand(t *testing.T) {
	d := newDatabase(t)
	fxtest.Start(t, with(sqldb.Module("db", sqldb.Migrate(executing("migrate"))), service.Provide(newStore)), fxtest.Text(d.section("fake", "migrate = false")))
	assert.Equal(t, []string{"store starts"}, d.executed())
}

func TestAPoolThatNeverStartsLeavesNoGoroutine(t *testing.T) {
	fxtest.New(t, with(sqldb.Module("db"), service.Provide(newStore)), fxtest.Text(newDatabase(t).section("fake", "")), fxtest.CheckLeaks())
}
