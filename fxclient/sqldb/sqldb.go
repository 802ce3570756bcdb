// Package sqldb provides a supervised *sql.DB for a section of the configuration, on any
// database/sql driver that the application imports.
//
//	sqldb.Module("db", sqldb.Migrate(migrate))
//
//	db { url = "postgres://shop@db.internal/shop", password = "$env:DB_PASSWORD" }
//
// The pool starts once the database answers and is migrated, stops after all who take it, and makes
// the application unready while the database is away. docs/sql.md lists the keys.
package sqldb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/ctor"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/fxgraph"
	"github.com/fxkit/fxkit/internal/shared/supervision"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Option changes a pool.
type Option func(*settings)

type settings struct {
	name    string
	migrate func(context.Context, *sql.DB) error
}

func newSettings(opts []Option) (s settings) {
	for _, opt := range opts {
		opt(&s)
	}
	return s
}

// Named has [Module] provide its pool under an fx name, so that there can be several. An entry has its id as that name.
func Named(name string) Option { return func(s *settings) { s.name = name } }

// Migrate has fn called as the pool starts, so it has finished before anything starts that takes the pool. No timeout
// binds it, and its error fails the start. It must do nothing to a database that is up to date, and must not close db.
//
// On PostgreSQL it is called under an advisory lock, so that instances which start together take turns.
func Migrate(fn func(ctx context.Context, db *sql.DB) error) Option {
	return func(s *settings) { s.migrate = fn }
}

// poolsGroup has a member for each pool, so that all can be asked for.
const poolsGroup = "sqldb"

type dependencies struct {
	fx.In
	Conf *fxconf.Config
	Log  *slog.Logger `optional:"true"`
}

// Module provides the *sql.DB that the section at a path describes. As a service, it has the path as its
// name, and starts whether or not anything takes it. It needs fxconf.Module and service.Module. For a pool that follows reloads, use [Define].
func Module(path string, opts ...Option) fx.Option {
	s := newSettings(opts)
	check := func(conf *fxconf.Config) wiring.Report {
		_, err := fxconf.Get[config](conf, path, fxconf.RequireResolved())
		return wiring.Found(err).About(ctor.KeyFor[*sql.DB](s.name))
	}
	build := func(in dependencies, supervisor *service.Supervisor) (*sql.DB, error) {
		c, err := fxconf.Get[config](in.Conf, path, fxconf.RequireResolved())
		if err != nil {
			return nil, wiring.Join(err)
		}
		p, err := newPool(c, s, in, path)
		if err != nil {
			return nil, wiring.Join(in.Conf.Value(path).Errorf("%w", err))
		}
		return p.db, supervisor.Add(p, service.Named(path), service.ProvidedAs[*sql.DB](s.name), withoutStartLimit())
	}
	named := string(ctor.Tag("name", s.name))
	join := func(*sql.DB) *wiring.Deployment { return nil }
	return fx.Options(
		fx.Provide(check, fx.Annotate(build, fx.ResultTags(named)), fx.Annotate(join, fx.ParamTags(named), fx.ResultTags(string(wiring.Group(poolsGroup))))),
		fx.Invoke(ctor.Tagged(func(*sql.DB) {}, ctor.Tag("name", s.name)+" "+fxgraph.Eager)),
	)
}

// withoutStartLimit lifts the default limit on the start. The waiting has its own, and a migration needs none.
func withoutStartLimit() service.Option {
	return supervision.Join(service.StartTimeout(0), supervision.Option[service.Option](func(s *supervision.Settings) { s.Unlimited = true }))
}

// Definitions returns fxkit.SQL, which is [Define] without a migration.
func Definitions() fxregistry.Definition { return Define("fxkit.SQL") }

// Define returns a definition whose entries are each a *sql.DB for their own section. In a registry
// that redeploys, a changed section gives a new pool, while transactions under way finish on the old one.
func Define(name string, opts ...Option) fxregistry.Definition {
	s := newSettings(opts)
	build := func(c config, entry fxregistry.Entry, in dependencies) (*pool, error) {
		if s.name != "" {
			return nil, fmt.Errorf("sqldb.Named(%q) is for sqldb.Module; an entry's name is its id", s.name)
		}
		return newPool(c, s, in, entry.ID)
	}
	asDB := func(o *entrydef.Options) {
		o.Front = &entrydef.Front{Type: reflect.TypeFor[*sql.DB](), Of: func(p any) any { return p.(*pool).db }}
		o.Roles = append(o.Roles, entrydef.Role{Type: reflect.TypeFor[*sql.DB](), Group: func(string) string { return poolsGroup }})
	}
	return fxregistry.Define(name, build, fxregistry.Config[config](fxconf.RequireResolved()), fxregistry.Supervise(withoutStartLimit()), asDB)
}

// allPools is a parameter by which every pool is started for a command.
type allPools struct {
	fx.In
	Members  []*wiring.Deployment `group:"sqldb" fxkit.byname:"true"`
	Services supervision.Services
}

// RunMigrations is the function of a command that migrates and does nothing else, also where the section has "migrate": false:
//
//	app.Command("migrate", "bring the schema up to date", sqldb.RunMigrations)
//
// It is not called by hand: the command supplies its arguments.
func RunMigrations(ctx context.Context, pools allPools) error {
	var all []*pool
	for _, value := range pools.Services {
		if p, isPool := value.(*pool); isPool && p.migrate != nil {
			all = append(all, p)
		}
	}
	if len(all) == 0 {
		return errors.New("no pool has a migration; give sqldb.Migrate to sqldb.Module or sqldb.Define")
	}
	for _, p := range slices.DeleteFunc(all, func(p *pool) bool { return p.config.Migrate }) { // the others have, as they started
		if err := p.runMigration(ctx); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}
