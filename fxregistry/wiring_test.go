package fxregistry_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

type (
	store       interface{ Kind() string }
	memoryStore struct{}
	sqlStore    struct{}
	connection  struct{}
	sqlConfig   struct {
		URL string `json:"url" validate:"required"`
	}
	shop struct{ store store }
)

func (*memoryStore) Kind() string                { return "memory" }
func (*memoryStore) Start(context.Context) error { return nil }
func (*sqlStore) Kind() string                   { return "sql" }
func (*shop) Start(context.Context) error        { return nil }

func storeLibrary() fxregistry.Definition {
	return fxregistry.Library(
		fxregistry.Define("Memory", func() *memoryStore { return &memoryStore{} }, fxregistry.As[store](), fxregistry.Alias("com.acme.MemoryVerticle")),
		fxregistry.Define("SQL", func(sqlConfig, *connection) *sqlStore { return &sqlStore{} }, fxregistry.As[store](), fxregistry.Config[sqlConfig]()),
	)
}

func TestConfigurationPicksTheImplementation(t *testing.T) {
	var s *shop
	opts := []fxtest.Option{fxtest.With(service.Provide(func(st store) *shop { return &shop{st} }, service.Named("shop"))), fxtest.Populate(&s)}

	// SQL is not selected, so neither its section nor its connection is missed.
	app := fxtest.Start(t, deploying(storeLibrary()), append(opts, fxtest.Text(`"registry:c".store.main = com.acme.MemoryVerticle`))...)
	assert.Equal(t, "memory", s.store.Kind())
	app.AssertStartsBefore("store", "shop")

	const sql = `"registry:c".store.main = SQL, store.url = x`
	assert.Contains(t, problems(t, deploying(storeLibrary()), sql, opts...), "*fxregistry_test.connection")
	fxtest.Start(t, deploying(storeLibrary()), append(opts, fxtest.Text(sql), fxtest.With(fx.Supply(&connection{})))...)
	assert.Equal(t, "sql", s.store.Kind())
}

func TestAnEntryIsTakenByName(t *testing.T) {
	type in struct {
		fx.In
		Entry  fxregistry.Entry
		Other  *worker `name:"b"`
		Shared *worker `name:"y/same"`
		Log    *slog.Logger
	}
	var got in
	app := fxtest.Start(t, deploying(
		fxregistry.Define("Struct", func(p in) *shop {
			got = p
			p.Log.Info("made")
			return &shop{}
		}),
		fxregistry.Define("Annotated", fx.Annotate(func(*worker) *memoryStore { return &memoryStore{} }, fx.ParamTags(`name:"a"`))),
	), fxtest.Text(`
		"registry:x" { s.main = Struct, t.main = Annotated, a.main = Worker, b.main = Worker, same.main = Worker }
		"registry:y".same.main = Worker`))
	assert.Equal(t, "s b y", fmt.Sprint(got.Entry.ID, " ", got.Other.ID, " ", got.Shared.Registry))
	assert.Equal(t, []string{"a"}, statuses(app)["t"].Needs)
	require.Len(t, app.Logged("made"), 1)
	assert.Equal(t, "s", app.Logged("made")[0].Attrs["component"])
}

func TestTakingOneOfSeveralNamesBoth(t *testing.T) {
	report := problems(t, deploying(), "\"registry:w\" { a.main = Worker\nb.main = Worker }", fxtest.Populate(new(*worker)))
	assert.Contains(t, report, "fxtest.Text:2: registry:w.b: something takes one *fxregistry_test.worker, but both this entry and fxtest.Text:1: registry:w.a are one")
}

func TestByNameOnlyLeavesTheTypeToAnother(t *testing.T) {
	own := &shop{}
	var got *shop
	fxtest.New(t, deploying(fxregistry.Define("Shop", func() *shop { return &shop{&sqlStore{}} }, fxregistry.ByNameOnly())),
		fxtest.Text(`"registry:w".a.main = Shop`), fxtest.With(fx.Supply(own)), fxtest.Populate(&got))
	assert.Same(t, own, got)
}

func TestCollections(t *testing.T) {
	type in struct {
		fx.In
		Hot  fxregistry.Collection[store] `name:"hot"`
		Cold fxregistry.Collection[store] `name:"cold"`
	}
	var got in
	app := fxtest.Start(t, deploying(storeLibrary()), fxtest.Text(`"registry:hot" { z.main = Memory, a.main = Memory }, "registry:cold" {}`),
		fxtest.With(fxregistry.CollectNamed[store]("hot"), fxregistry.CollectNamed[store]("cold"),
			service.Provide(func(p in) *shop { got = p; return &shop{} }, service.Named("shop"))))
	assert.Equal(t, []string{"z", "a"}, got.Hot.IDs())
	assert.Empty(t, got.Cold.IDs())
	_, ok := got.Hot.Get("b")
	assert.False(t, ok)
	assert.ElementsMatch(t, []string{"z", "a"}, statuses(app)["shop"].Needs)

	collect := []fxtest.Option{fxtest.With(fxregistry.Collect[store]("stores")), fxtest.Populate(new(fxregistry.Collection[store]))}
	assert.Contains(t, problems(t, deploying(), `"registry:store" {}`, collect...), `has no "registry:stores"; add it, if only as {}; did you mean "store"?`)
	assert.Contains(t, problems(t, deploying(), `"registry:stores".a.main = Worker`, collect...), "which a *fxregistry_test.worker is not")
}

func TestMistakesInDefinitionsPointAtTheirLine(t *testing.T) {
	shared := storeLibrary()
	report := problems(t, deploying(shared, fxregistry.Library(shared), defineWorker(),
		fxregistry.Define("Value", 7),
		fxregistry.Define("Two", func() (int, int) { return 1, 2 }),
		fxregistry.Define("NoStore", func() *shop { return nil }, fxregistry.As[store]()),
	), "")
	assert.Regexp(t, `^\S+/helpers_test.go:\d+: "Worker" is already defined at .*
\S+/wiring_test.go:\d+: fxregistry.Define\("Value"\): the constructor is a int, not a function
.*"Two".*must return one plain value.*
.*"NoStore".* does not implement fxregistry_test.store$`, report)
}

type misfit struct{}

func (misfit) Start() {}

func TestAConstructorsTroubleNamesItsEntry(t *testing.T) {
	compose := deploying(
		fxregistry.Define("Fails", func() (*shop, error) { return nil, errors.New("no luck") }),
		fxregistry.Define("Misfit", func() misfit { return misfit{} }),
	)
	assert.Contains(t, problems(t, compose, `"registry:w".a.main = Fails`), "fxtest.Text:1: registry:w.a: no luck")
	assert.Regexp(t, `registry:w.a: .*Start.*func\(context.Context\) error`, problems(t, compose, `"registry:w".a.main = Misfit`))
}

func newInNeed(*testing.B) *worker { return &worker{} }

func TestFxNamesTheConstructorOfEveryEntry(t *testing.T) {
	conf, err := fxconf.Load(t.Context(), fxconf.SetText("registry:w", `{"a": {"main": "InNeed"}, "b": {"main": "InNeed"}}`))
	require.NoError(t, err)
	for _, id := range []string{"a", "b"} {
		err := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(),
			fx.Invoke(fx.Annotate(func(*worker) {}, fx.ParamTags(`name:"`+id+`"`))),
			fxregistry.Module(conf, fxregistry.Define("InNeed", newInNeed))).Err()
		assert.Regexp(t, `missing dependencies for function \S+newInNeed`, err, id)
	}
}
