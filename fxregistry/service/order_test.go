package service_test

import (
	"bytes"
	"context"
	htmltemplate "html/template"
	"log/slog"
	"testing"
	"testing/synctest"
	texttemplate "text/template"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func TestEachStartsAsSoonAsItsDependenciesRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		began := time.Now()
		a := start(t,
			j.provide(fake{name: "api", start: takes(time.Second), stop: takes(time.Second)}, on("db", "worker")),
			j.provide(fake{name: "db", start: takes(5 * time.Second), stop: takes(time.Second)}, nil),
			j.provide(fake{name: "queue", start: takes(time.Second), stop: takes(time.Second)}, nil),
			j.provide(fake{name: "worker", start: takes(time.Second), stop: takes(2 * time.Second)}, on("queue")),
		)
		assert.Equal(t, 6*time.Second, time.Since(began))
		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, on("+queue", "+worker", "+db", "+api", "-api", "-db", "-worker", "-queue"), j.all())

		worker := a.status("worker")
		assert.Equal(t, began.Add(time.Second), worker.Began)
		assert.Equal(t, time.Second, worker.StartTook)
		assert.Equal(t, 2*time.Second, worker.StopTook)
		assert.ElementsMatch(t, on("db", "worker"), a.status("api").Needs)
	})
}

type (
	idle     struct{ _ int }
	database struct{ idle }
	cache    struct{ idle }
	api      struct{ idle }
	repo     struct{}
	starter  interface{ Start(context.Context) error }
)

func (*idle) Start(context.Context) error { return nil }

func newDatabase() *database { return &database{} }

// This is also the test that fails if the insides of fx or dig change.
func TestDependenciesCountThroughEveryWayOfWiring(t *testing.T) {
	type out struct {
		fx.Out
		DB    *database `name:"main"`
		Plain repo
	}
	type in struct {
		fx.In
		DB *database `name:"main" optional:"true"`
	}
	group := fx.ResultTags(`group:"all"`)
	takesGroup := service.Provide(fx.Annotate(func([]starter) *api { return &api{} }, fx.ParamTags(`group:"all"`)))
	takesRepo := service.Provide(func(repo) *api { return &api{} })
	for name, wiring := range map[string]fx.Option{
		"directly": fx.Options(service.Provide(func(*database) *api { return &api{} }), service.Provide(newDatabase)),
		"plain constructors": fx.Options(takesRepo, service.Provide(newDatabase),
			fx.Provide(func(string) repo { return repo{} }, func(*database) string { return "" })),
		"In and Out": fx.Options(service.Provide(func(in) *api { return &api{} }),
			service.Provide(func() (out, error) { return out{DB: &database{}}, nil })),
		"a plain result of the same constructor": fx.Options(takesRepo, service.Provide(func() out { return out{DB: &database{}} })),
		"As, twice": fx.Options(service.Provide(func(starter) *api { return &api{} }),
			service.Provide(fx.Annotate(newDatabase, fx.As(fx.Self()), fx.As(new(starter))))),
		"Annotated": fx.Options(service.Provide(func(in) *api { return &api{} }), service.Provide(fx.Annotated{Name: "main", Target: newDatabase})),
		"a group":   fx.Options(takesGroup, service.Provide(fx.Annotate(newDatabase, fx.As(new(starter)), group))),
		"a flattened group": fx.Options(takesGroup,
			service.Provide(fx.Annotate(func() []starter { return []starter{&database{}} }, fx.ResultTags(`group:"all,flatten"`)))),
		"a plain member of a group": fx.Options(takesGroup, service.Provide(newDatabase),
			fx.Provide(fx.Annotate(func(*database) starter { return nil }, group))),
		"modules": fx.Options(fx.Module("a", takesRepo), fx.Module("b", service.Provide(newDatabase),
			fx.Provide(fx.Private, func(*database) string { return "" }), fx.Provide(func(string) repo { return repo{} }))),
		"a decorator's input": fx.Options(fx.Supply(repo{}), fx.Decorate(func(r repo, _ *database) repo { return r }), takesRepo, service.Provide(newDatabase)),
		"a decorator's input that takes what it decorates": fx.Options(fx.Supply(repo{}), fx.Decorate(func(r repo, _ *database) repo { return r }),
			takesRepo, service.Provide(func(repo) *database { return &database{} })),
		"After, against the order of construction": fx.Options(
			service.Provide(func(...int) *api { return &api{} }, service.After("*service_test.database")), service.Provide(newDatabase)),
	} {
		t.Run(name, func(t *testing.T) {
			a := build(t, service.Provide(func() *cache { return &cache{} }), wiring)
			require.NoError(t, a.Validate())
			assert.Len(t, a.Snapshot(), 3)
			assert.Equal(t, on("service_test.database"), a.status("service_test.api").Needs)
			assert.Empty(t, a.status("service_test.database").Needs)
		})
	}
}

func TestMembersOfAGroupDoNotWaitForEachOthersDependencies(t *testing.T) {
	group := fx.ResultTags(`group:"all"`)
	a := build(t,
		service.Provide(newDatabase),
		service.Provide(fx.Annotate(func(*database) *api { return &api{} }, fx.As(new(starter)), group)),
		service.Provide(fx.Annotate(func() *cache { return &cache{} }, fx.As(new(starter)), group)),
	)
	require.NoError(t, a.Validate())
	assert.Equal(t, on("service_test.database"), a.status("service_test.api").Needs)
	assert.Empty(t, a.status("service_test.cache").Needs)
}

func TestTypesOfOneNameFakeNoCycleAndLoseNoEdge(t *testing.T) {
	a := start(t, // both are spelled *template.Template
		service.Provide(func(*texttemplate.Template) *api { return &api{} }),
		fx.Provide(func(*database) *texttemplate.Template { return nil }),
		service.Provide(func(*htmltemplate.Template) *database { return &database{} }),
		fx.Provide(func() *htmltemplate.Template { return nil }),
	)
	assert.Equal(t, on("service_test.database"), a.status("service_test.api").Needs)
	assert.Empty(t, a.status("service_test.database").Needs)
}

func TestHooksKeepTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		a := start(t,
			fx.Module("third-party", j.hook("first")),
			j.provide(fake{name: "a", start: takes(2 * time.Second)}, nil),
			j.provide(fake{name: "b", start: takes(time.Second), stop: takes(time.Second)}, nil),
			j.hook("second"),
			j.provide(fake{name: "c", stop: takes(time.Second)}, nil),
		)
		require.NoError(t, a.Stop(t.Context()))
		assert.Equal(t, on("+first", "+b", "+a", "+second", "+c", "-c", "-second", "-a", "-b", "-first"), j.all())
		assert.True(t, a.Snapshot()[0].Hook)
		assert.Contains(t, a.Snapshot()[0].Name, "hook of service_test.")
	})
}

func TestPhases(t *testing.T) {
	second := takes(time.Second)
	early, serve, ready := service.InPhase(service.PhaseInit), service.InPhase(service.PhaseServe), service.InPhase(service.PhaseReady)
	for name, c := range map[string]struct {
		wire func(*journal) []fx.Option
		want []string
	}{
		"run in turn": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "ready"}, nil, ready), j.provide(fake{name: "server", start: second}, nil, serve),
				j.provide(fake{name: "main", start: second}, nil), j.provide(fake{name: "init", start: second}, nil, early),
			}
		}, on("+init", "+main", "+server", "+ready", "-ready", "-server", "-main", "-init")},
		"give way to dependencies": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "init"}, on("db"), early), j.provide(fake{name: "db", start: second}, nil), j.provide(fake{name: "main"}, nil),
				j.provide(fake{name: "server"}, nil, serve), j.provide(fake{name: "registrar", start: second}, on("server")),
				j.provide(fake{name: "ready"}, nil, ready),
			}
		}, on("+db", "+init", "+main", "+server", "+registrar", "+ready", "-ready", "-registrar", "-server", "-main", "-init", "-db")},
		"make no cycle with a hook": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "server"}, nil, serve), j.hook("hook"), j.provide(fake{name: "init"}, nil, early)}
		}, on("+hook", "+init", "+server", "-server", "-init", "-hook")},
		"leave a hook behind the server if nothing follows it": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "server", start: second}, nil, serve), j.hook("hook"), j.provide(fake{name: "ready"}, nil, ready)}
		}, on("+server", "+hook", "+ready", "-ready", "-hook", "-server")},
		"carry a hook that takes the server along": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "server"}, nil, serve), j.hookOn("hook", "server"), j.provide(fake{name: "main", start: second}, nil)}
		}, on("+main", "+server", "+hook", "-hook", "-server", "-main")},
		"keep a late service behind the server despite a hook": {func(j *journal) []fx.Option {
			return []fx.Option{j.provide(fake{name: "ready"}, nil, ready), j.hook("hook"), j.provide(fake{name: "server"}, nil, serve)}
		}, on("+hook", "+server", "+ready", "-ready", "-server", "-hook")},
		"have a second server wait for what the first has moved up": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "first"}, nil, serve), j.provide(fake{name: "registrar", start: second}, on("first")), j.provide(fake{name: "second"}, nil, serve),
			}
		}, on("+first", "+registrar", "+second", "-second", "-registrar", "-first")},
		"do not hold a server for a non-critical service, but stop it first": {func(j *journal) []fx.Option {
			return []fx.Option{
				j.provide(fake{name: "extra", start: second}, nil, service.NonCritical()), j.provide(fake{name: "server", stop: second}, nil, serve),
			}
		}, on("+server", "+extra", "-server", "-extra")},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var j journal
				require.NoError(t, start(t, c.wire(&j)...).Stop(t.Context()))
				assert.Equal(t, c.want, j.all())
			})
		})
	}
}

func TestAfterIsChecked(t *testing.T) {
	var j journal
	a := build(t, j.provide(fake{name: "a"}, nil, service.After("nobody")))
	require.EqualError(t, a.Start(t.Context()), `a is to start after "nobody", but no service has that name; known: a`)

	a = build(t, j.provide(fake{name: "a"}, nil, service.After("b")), j.provide(fake{name: "b"}, on("a")))
	require.ErrorContains(t, a.Validate(), "a -> b -> a")
	assert.Empty(t, j.all())
}

type (
	wrongStop  struct{ idle }
	noMethods  struct{}
	unprovided struct{}
)

func (*wrongStop) Stop() {}

func needsUnprovided(unprovided) *api { return nil }

func TestProvideRefusesWhatCannotWork(t *testing.T) {
	for want, option := range map[string]fx.Option{
		"the method Stop of *service_test.wrongStop is a func(), but": service.Provide(func() *wrongStop { return &wrongStop{} }),
		"none of Start, Run and Stop; use fx.Provide":                 service.Provide(func() *noMethods { return &noMethods{} }),
		"on its pointer; return a *service_test.api":                  service.Provide(func() api { return api{} }),
		"is a nil *service_test.api":                                  service.Provide(func() *api { return nil }),
		"takes a constructor function, not a *service_test.api":       service.Provide(&api{}),
		"returns no value":                  service.Provide(func() error { return nil }),
		"must be a pointer to an interface": service.Provide(fx.Annotate(newDatabase, fx.As(1))),
		"no Run to call Ready from":         service.Provide(newDatabase, service.SignalsReady()),
		"service_test\".needsUnprovided (":  service.Provide(needsUnprovided),
		"boom":                              service.Provide(func() (*api, error) { return nil, errBoom }),
	} {
		err := tryBuild(option).App.Err()
		assert.ErrorContains(t, err, want)
		assert.ErrorContains(t, err, "order_test.go:")
	}
	assert.ErrorContains(t, fx.New(fx.NopLogger, service.Provide(newDatabase)).Err(), "give service.Module() to fx.New")
}

func TestMissingListsEveryUnprovidedType(t *testing.T) {
	a := tryBuild(service.Provide(needsUnprovided), service.Provide(func(repo) *cache { return nil }), fx.Provide(func(int) repo { return repo{} }),
		fx.Provide(func(bool) string { return "nobody wants this" }))
	require.Error(t, a.App.Err())
	require.Len(t, a.Missing(), 2)
	assert.Contains(t, a.Missing()[0], "needsUnprovided needs service_test.unprovided")
	assert.Contains(t, a.Missing()[1], "needs int")
}

func TestAReplacedServiceIsNotConstructed(t *testing.T) {
	a := start(t, service.Provide(needsUnprovided), fx.Replace(&api{}))
	assert.Empty(t, a.Snapshot())
}

func TestAServicesLoggerNamesIt(t *testing.T) {
	var out bytes.Buffer
	err := fx.New(fx.NopLogger, service.Module(), fx.Supply(slog.New(slog.NewTextHandler(&out, nil))),
		service.Provide(func(log *slog.Logger) *api { log.Info("built"); return &api{} })).Err()
	require.NoError(t, err)
	assert.Contains(t, out.String(), "msg=built component=service_test.api")
}

func TestAddNumbersServicesOfOneNameAndComesTooLateAfterTheStart(t *testing.T) {
	a := start(t, fx.Invoke(func(s *service.Supervisor) {
		assert.NoError(t, s.Add(&api{}))
		assert.NoError(t, s.Add(&api{}))
		assert.ErrorIs(t, s.Add(42), service.ErrNotService)
	}))
	assert.Equal(t, on("service_test.api"), a.status("service_test.api#2").WaitsFor)
	assert.ErrorContains(t, a.Add(&api{}), "comes too late")
}
