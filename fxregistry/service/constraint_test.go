package service_test

import (
	"context"
	"fmt"
	htmltemplate "html/template"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	texttemplate "text/template"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func TestWhereTwoRulesConflictBothAreNamed(t *testing.T) {
	second, serve := takes(time.Second), service.InPhase(service.PhaseServe)
	for name, c := range map[string]struct {
		wire    func(*journal) []fx.Option
		started []string
		warning string
	}{
		"a server, a hook and a service": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "server"}, nil, serve), j.hook("hook"), j.provide(fake{name: "migrations", start: second}, nil)}
		}, on("+hook", "+migrations", "+server"), `\(1\) server is in a later phase than migrations; \(2\) hook of \S+ was constructed after server`},
		"After and a hook that takes the service": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "cache"}, nil, service.After("migrations")), j.hookOn("hook", "cache"), j.hook("later"),
				j.provide(fake{name: "migrations", start: second}, nil),
			}
		}, on("+migrations", "+cache", "+hook", "+later"), `\(1\) cache has After\(\\"migrations\\"\); \(2\) migrations was constructed after hook`},
		"After and a hook that does not": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "cache"}, nil, service.After("migrations")), j.hook("hook"), j.provide(fake{name: "migrations"}, nil)}
		}, on("+hook", "+migrations", "+cache"), `\(1\) cache has After.*\(2\) hook of \S+ was constructed after cache`},
		"a hook and an early phase": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "main"}, nil), j.hook("hook"), j.provide(fake{name: "init"}, nil, service.InPhase(service.PhaseInit))}
		}, on("+main", "+hook", "+init"), `\(1\) hook of \S+ was constructed after main.*\(2\) main is in a later phase than init`},
		"a dependency and a phase": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "server"}, nil, serve), j.provide(fake{name: "before"}, on("server"), service.InPhase(service.PhaseServe-1))}
		}, on("+server", "+before"), `\(1\) before takes server; \(2\) server is in a later phase than before`},
		"a critical service that the server cannot wait for": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "server"}, nil, serve), j.provide(fake{name: "ready"}, nil, service.InPhase(service.PhaseReady)), j.provide(fake{name: "main"}, on("ready")),
			}
		}, on("+server", "+ready", "+main"), `\(1\) main takes ready; \(2\) server is in a later phase than main`},
		"none, for what takes the server": {func(j *journal) []fx.Option {
			return []fx.Option{j.hook("hook"), j.provide(fake{name: "server"}, nil, serve), j.provide(fake{name: "registrar"}, on("server")), j.hookOn("last", "server")}
		}, on("+hook", "+server", "+registrar", "+last"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j, log journal
				start(t, append(c.wire(&j), log.asLog())...)
				assert.Equal(t, c.started, j.all())
				if c.warning == "" {
					assert.Empty(t, log.all())
				} else if assert.Len(t, log.all(), 1) {
					assert.Regexp(t, "WARN.*cannot both hold: "+c.warning+".*to settle it", log.String())
				}
			})
		})
	}
}

func TestAServiceWaitsForTheHookOfWhatItTakesThoughThatComesAfterTheServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		start(t, j.provide(fake{name: "server"}, nil, service.InPhase(service.PhaseServe)), j.hookOn("announce", "server"),
			fx.Provide(fx.Annotate(func() repo { return repo{} }, fx.OnStart(func() { time.Sleep(time.Second); j.add("+pool") }))),
			service.Provide(func(repo) *fake { return &fake{name: "migrations", log: &j} }))
		assert.Equal(t, on("+pool", "+migrations", "+server", "+announce"), j.all())
	})
}

func TestACycleThroughAHookNamesEachLink(t *testing.T) {
	var j journal
	a := build(t, j.provide(fake{name: "cache"}, nil, service.After("migrations")),
		fx.Provide(fx.Annotate(func(lc fx.Lifecycle, _ *fake) repo { lc.Append(fx.Hook{}); return repo{} }, fx.ParamTags("", `name:"cache"`))),
		service.Provide(func(repo) *api { return &api{} }, service.Named("migrations")))
	assert.ErrorContains(t, a.Validate(), `cache has After("migrations"); migrations takes cache`)
}

func TestNoDependencyIsFaked(t *testing.T) {
	type softly struct {
		fx.In
		All []repo `group:"repos,soft"`
	}
	type optionally struct {
		fx.In
		Repo repo `optional:"true"`
	}
	takesRepo := service.Provide(func(repo) *api { return &api{} })
	for name, wiring := range map[string]fx.Option{
		"a private value": fx.Options(
			fx.Module("a", fx.Provide(fx.Private, func(*database) repo { return repo{} }), fx.Invoke(func(repo) {})),
			fx.Module("b", fx.Provide(fx.Private, func() repo { return repo{} }), fx.Module("nested", takesRepo))),
		"a public value that a private one hides": fx.Options(fx.Provide(func(*database) repo { return repo{} }),
			fx.Module("a", fx.Invoke(func(repo) {})), fx.Module("b", fx.Supply(repo{}, fx.Private), takesRepo)),
		"a package of the same name": fx.Options(
			fx.Provide(func(*database) *htmltemplate.Template { return nil }, func() *texttemplate.Template { return nil }),
			fx.Invoke(func(*htmltemplate.Template) {}), fx.Provide(func(*texttemplate.Template) repo { return repo{} }), takesRepo),
		"another module's decorator": fx.Options(fx.Supply(repo{}),
			fx.Module("a", fx.Decorate(func(r repo, _ *database) repo { return r }), fx.Invoke(func(repo) {})), takesRepo),
		"a replaced value": fx.Options(fx.Provide(func(*database) repo { return repo{} }), fx.Replace(repo{}), takesRepo),
		"a soft group": fx.Options(fx.Provide(fx.Annotate(func(*database) repo { return repo{} }, fx.ResultTags(`group:"repos"`))),
			service.Provide(func(softly) *api { return &api{} })),
		"an optional value that cannot be built": fx.Options(fx.Provide(func(*database, unprovided) repo { return repo{} }),
			service.Provide(func(optionally) *api { return &api{} })),
	} {
		t.Run(name, func(t *testing.T) {
			a := build(t, fx.Module("first", service.Provide(newDatabase)), wiring)
			require.NoError(t, a.Validate())
			assert.Empty(t, a.status("service_test.api").Needs)
		})
	}
}

func TestProvidedAsIsChecked(t *testing.T) {
	adds := func(opt service.Option) application {
		return build(t, service.Provide(newDatabase), fx.Invoke(func(*api) {}), fx.Provide(func(s *service.Supervisor, _ *database) (*api, error) {
			value := &api{}
			return value, s.Add(value, opt)
		}))
	}
	a := adds(service.ProvidedAs[*api](""))
	require.NoError(t, a.Validate())
	assert.Equal(t, on("service_test.database"), a.status("service_test.api").Needs)
	assert.EqualError(t, adds(service.ProvidedAs[api]("")).Validate(),
		"service_test.api is ProvidedAs service_test.api, which nothing provides; name what its constructor provides: *service_test.api")
	assert.ErrorContains(t, adds(service.ProvidedAs[*api]("typo")).Start(t.Context()), `[name="typo"], which nothing provides`)
}

// counted has no address of its own to be known by.
type counted struct {
	log   *journal
	cause step
}

func (c counted) Start(context.Context) error { c.log.add("+counted"); return nil }

func TestAValueThatIsHandedOnIsSupervisedOnce(t *testing.T) {
	var j, log journal
	a := start(t, log.asLog(),
		service.Provide(func() *fake { return &fake{name: "db", log: &j} }, service.Named("db")),
		service.Provide(func(db *fake) starter { return db }, service.Named("store"), service.NonCritical(),
			service.WhileRunning(func() (step, error) { j.add("attached"); return nil, nil })),
		service.Provide(func(starter) *api { return &api{} }),
		service.Provide(func() *cache { return &cache{} }, service.After("store")))
	require.NoError(t, a.Stop(t.Context()))
	assert.Equal(t, on("+db", "attached", "-db"), j.all())
	assert.Equal(t, on("db"), a.status("service_test.api").Needs)
	assert.Equal(t, on("db"), a.status("service_test.cache").Needs)
	assert.Contains(t, log.String(), "store only hands on the service db")

	var values journal
	first := takes(2)
	named := func(name string) fx.Annotation { return fx.ResultTags(`name:"` + name + `"`) }
	start(t, service.Provide(func() counted { return counted{&values, first} }),
		service.Provide(fx.Annotate(func(c counted) starter { return c }, named("handed on"))),
		service.Provide(fx.Annotate(func(c counted) counted { return c }, named("renamed"))),
		service.Provide(fx.Annotate(func(counted) counted { return counted{&values, takes(1)} }, named("another"))),
		service.Provide(fx.Annotate(func() starter { return counted{&values, first} }, named("only equal"))))
	assert.Equal(t, on("+counted", "+counted", "+counted"), values.all())
}

// Memory stands in for time, which the benchmarks measure.
func TestMemoryIsLinearInTheNumberOfServices(t *testing.T) {
	member := func(group string, opts ...service.Option) fx.Option {
		return service.Provide(fx.Annotate(newDatabase, fx.ResultTags(`group:"`+group+`"`)), opts...)
	}
	many := func(n int, one func() fx.Option) (all []fx.Option) {
		for range n {
			all = append(all, one())
		}
		return all
	}
	instances := func(n int, s *service.Supervisor, opts ...service.Option) {
		for range n {
			require.NoError(t, s.Add(&api{}, opts...))
		}
	}
	for name, wire := range map[string]func(n int) []fx.Option{
		"one group": func(n int) []fx.Option { return many(n, func() fx.Option { return member("g") }) },
		"two phases": func(n int) []fx.Option {
			return slices.Concat(many(n, func() fx.Option { return member("a") }), many(n, func() fx.Option { return member("b", service.InPhase(service.PhaseReady)) }))
		},
		"After a name that many have": func(n int) []fx.Option {
			return slices.Concat(many(n, func() fx.Option { return member("a", service.Named("a")) }), many(n, func() fx.Option { return member("b", service.After("a")) }))
		},
		"instances on instances": func(n int) []fx.Option {
			return []fx.Option{fx.Invoke(func(string) {}), fx.Provide(
				func(s *service.Supervisor) int { instances(n, s, service.ProvidedAs[int]("")); return 0 },
				func(s *service.Supervisor, _ int) string { instances(n, s, service.ProvidedAs[string]("")); return "" })}
		},
	} {
		allocated := func(n int) float64 {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			a := start(t, wire(n)...)
			require.GreaterOrEqual(t, len(a.Snapshot()), n)
			require.NoError(t, a.Stop(t.Context()))
			runtime.ReadMemStats(&after)
			return float64(after.TotalAlloc - before.TotalAlloc)
		}
		assert.Less(t, allocated(1200)/allocated(300), 5.0, name)
	}
}

func TestALongSnapshotStillTellsTheWholeOrder(t *testing.T) {
	var j journal
	opts := []fx.Option{j.provide(fake{name: "init"}, nil, service.InPhase(service.PhaseInit)), j.provide(fake{name: "server"}, nil, service.InPhase(service.PhaseServe))}
	for i := range 150 {
		opts = append(opts, j.provide(fake{name: fmt.Sprint(i)}, nil))
	}
	a := build(t, opts...)
	require.NoError(t, a.Validate())
	assert.Len(t, a.status("server").WaitsFor, 150)
	assert.Equal(t, on("init"), a.status("149").WaitsFor)
}
