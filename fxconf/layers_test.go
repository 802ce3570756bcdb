package fxconf_test

import (
	"fmt"
	"net/netip"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
)

func TestLayersMergeInTheirOrder(t *testing.T) {
	add := func(name string) string { return "s.seen += " + name }
	dev := files{"me.conf": add("developer")}.write(t, t.TempDir())
	conf := load(t,
		files{
			"fxkit-defaults.conf":               add("defaults"),
			"reference.conf":                    add("reference"),
			"modules/m.conf":                    add("module"),
			"application.conf":                  add("application") + "\nmodules = [m, shipped]",
			"fxkit-application.conf":            add("fxkit-application"),
			"fxkit-environments/local-dev.conf": add("environment"),
			"fxkit-environments/other.conf":     add("never"),
			"store.conf":                        add("store"),
			"meta-config.yaml":                  "stores: [{type: classpath, config: {path: store.conf}}]",
		}.resources(),
		files{"resources/reference.conf": add("library-reference"), "resources/modules/shipped.conf": add("library-module"), "resources/modules/m.conf": add("hidden")}.resources(),
		fxconf.Env("FXKIT_ENVIRONMENT", "local-dev"), fxconf.Env("FXKIT_DEV_CONFIG", dev+"/me.conf"),
		fxconf.Env("FXKIT_OVERRIDES", add("overrides")+", s.last = overrides"), fxconf.SetText("s.last", "--set"),
	)
	assert.JSONEq(t, `{"last": "--set", "seen": ["library-reference", "reference", "defaults", "module", "library-module", "application",
		"fxkit-application", "environment", "store", "developer", "overrides"]}`, conf.Value("s").String())
	assert.Equal(t, []string{"m", "shipped"}, conf.Modules())
}

func TestPathDefaultsLieUnderABoundSectionOnly(t *testing.T) {
	type pool struct {
		Size, Max int    `default:"1"`
		Name, URL string `default:"tag"`
	}
	conf := load(t, files{
		"application.conf":            "host = h\ndb.pool.size = 3\nborrowed = ${?db.pool.max}",
		"fxkit-defaults/db.pool.conf": "size = ${hidden}\nmax = ${size}0\nurl = ${host}",
		"fxkit-defaults/unused.conf":  "a = ${nowhere}",
	}.resources())
	got, err := fxconf.Get[pool](conf, "db.pool")
	require.NoError(t, err)
	assert.Equal(t, pool{Size: 3, Max: 30, Name: "tag", URL: "h"}, got)
	assert.JSONEq(t, `{"host": "h", "db": {"pool": {"size": 3}}}`, revealed(conf))
	_, err = fxconf.Get[map[string]string](conf, "unused")
	assert.ErrorContains(t, err, "fxkit-defaults/unused.conf:1: unused.a: ${nowhere} is neither")
}

func TestEnvironments(t *testing.T) {
	upstart := []fxconf.Option{fxconf.Prefix("upstart"), files{
		"upstart-env-registry.conf":      "upstart.application.environments { eu: prod, preview: STAGE }",
		"upstart-environments/eu.conf":   "where = eu",
		"upstart-environments/TEST.conf": "where = test",
	}.resources()}
	with := func(opts ...fxconf.Option) []fxconf.Option { return append(opts, upstart...) }

	assert.EqualError(t, loadErr(t, upstart...), "UPSTART_ENVIRONMENT is not set; set it to one of: eu, local-dev, preview, test")
	assert.ErrorContains(t, loadErr(t, with(fxconf.Env("UPSTART_ENVIRONMENT", "us"))...),
		`"us" is not registered; add it to upstart-env-registry.conf, or use one of: eu, local-dev, preview, test`)
	assert.Equal(t, `"test"`, load(t, with(fxconf.Environment("Test"))...).Value("where").String())
	assert.Equal(t, fxconf.StageStaging, load(t, with(fxconf.Environment("preview"))...).Stage())

	conf := load(t, with(fxconf.Env("UPSTART_ENVIRONMENT", "preview"), fxconf.Property("UPSTART_ENVIRONMENT", "eu"))...)
	assert.Equal(t, `"eu"`, conf.Value("where").String())
	var stage fxconf.Stage
	require.NoError(t, fx.New(fx.NopLogger, fxconf.Module(conf), fx.Populate(&stage)).Err())
	assert.True(t, stage.IsProductionLike())
	assert.False(t, stage.IsDevelopment())

	assert.Equal(t, fxconf.StageProd, load(t).Stage(), "without a registry")
	assert.Equal(t, fxconf.StageProd, load(t, fxconf.Environment("eu"), files{"fxkit-environments/eu.json": "{}"}.resources()).Stage())
	assert.ErrorContains(t, loadErr(t, fxconf.Environment("eu")), "local-dev, test")

	named := files{"fxkit-env-registry.conf": "fxkit.application { environments.eu = prod, defaultEnvironment = local-dev }"}
	assert.True(t, load(t, named.resources()).Stage().IsDevelopment())
	assert.ErrorContains(t, loadErr(t, files{"fxkit-env-registry.conf": "fxkit.application.environments.eu = live"}.resources()), "the stages are test, dev, stage and prod")
}

func TestTheDevelopersFileCountsOnlyInTheDevStage(t *testing.T) {
	t.Chdir(files{"dev-configs/ada.conf": "mine = true"}.write(t, t.TempDir()))
	assert.True(t, load(t, fxconf.Env("USER", "ada"), fxconf.Environment("local-dev")).Value("mine").Exists())
	assert.False(t, load(t, fxconf.Env("USER", "ada"), fxconf.Environment("test")).Value("mine").Exists())
}

func TestSetReadsJSONOrElseText(t *testing.T) {
	conf := load(t, fromJSON(`{"o": {"kept": 1}}`), fxconf.SetText("n", "5"), fxconf.SetText("zip", "01234"), fxconf.SetText("o", `{"l": [1]}`),
		fxconf.SetText(`a\.b.c`, "x y"), fxconf.SetText("empty", ""), fxconf.Set("ref", "$ref:n"))
	assert.JSONEq(t, `{"n": 5, "zip": "01234", "o": {"kept": 1, "l": [1]}, "a.b": {"c": "x y"}, "empty": "", "ref": 5}`, revealed(conf))
	assert.ErrorContains(t, loadErr(t, fxconf.Set("f", func() {})), "--set f: json: unsupported type")
}

func TestModuleLists(t *testing.T) {
	shelf := files{"modules/db/postgres.yaml": "'{MODULE_ID-}db': {id: '{MODULE_ID}}'}"}.resources()
	for text, want := range map[string]string{
		`{"modules": ["db/postgress", "mail"]}`:          `no module is named "db/postgress" (a resource like modules/db/postgress.json); did you mean "db/postgres"?` + "\napplication.json:1: no module is named \"mail\"",
		`{"modules": "$ref:list", "list": []}`:           "modules are chosen before $ref and $sys",
		`{"defaultModules": "$env:M:array"}`:             `only "modules" may be chosen by $env`,
		`{"modules": "db/postgres"}`:                     "must be an array of modules",
		`{"modules": "$env:TORN:array"}`:                 "$TORN is not a JSON array",
		`{"modules": [{"id": "x"}]}`:                     `an instance needs a "module"`,
		`{"modules": [{"collect": "bush", "key": "k"}]}`: `write {"collect": "tree"`,
	} {
		assert.ErrorContains(t, loadErr(t, fromJSON(text), shelf, fxconf.Env("TORN", "[")), want)
	}
	conf := load(t, shelf, fxconf.Env("MODULES", "db/postgres, db/postgres"), fromJSON(`{"modules": "$env:MODULES:array"}`))
	assert.JSONEq(t, `{"id": "}"}`, conf.Value("db").String())
	assert.Empty(t, load(t, shelf, fromJSON(`{"modules": [], "defaultModules": ["db/postgres"]}`)).Modules())
	assert.Len(t, load(t, shelf, fxconf.Modules("db/postgres")).Modules(), 1)

	conf = load(t, shelf, fromJSON(`{"modules": [{"collect": "tree", "path": "p", "key": "_m", "idWithPath": true}], "p": {"q": {"_m": {"module": "db/postgres", "id": "x"}}}}`))
	assert.Equal(t, `"p-q-x"`, conf.Value("p.q._m.id").String())
	assert.Equal(t, `"p-q-x}"`, conf.Value("p-q-x-db.id").String())
}

func TestTheStagesLayerAndTheBuiltInKeys(t *testing.T) {
	conf := load(t, fxconf.Prefix("upstart"), fxconf.Environment("eu"), files{
		"upstart-env-registry.conf":    "upstart.application.environments.eu = stage",
		"upstart-application.conf":     "a = application, b = application, c = application",
		"upstart-stages/stage.conf":    "b = stage, c = stage",
		"upstart-stages/prod.conf":     "a = prod",
		"upstart-stages/staging.conf":  "a = staging",
		"upstart-environments/eu.conf": `c = eu, context = ${upstart.context}, node = ${upstart.localhost.hostname}"."${upstart.deploymentStage}`,
		"reference.yaml":               "address: $ref:upstart.localhost.ipAddress\nlabel: ${upstart.context.environment}",
		"meta-config.json":             `{"stores": [{"type": "classpath", "config": {"path": "extra-${upstart.context.environment}.json"}}]}`,
		"extra-eu.json":                `{"extra": true}`,
	}.resources())
	hostname, err := os.Hostname()
	require.NoError(t, err)
	address, err := fxconf.Get[netip.Addr](conf, "address")
	require.NoError(t, err)
	assert.JSONEq(t, fmt.Sprintf(`{"a": "application", "b": "stage", "c": "eu", "context": {"environment": "eu", "deploymentStage": "stage"},
		"node": "%s.stage", "address": "%s", "label": "eu", "extra": true}`, hostname, address), revealed(conf))
	assert.Equal(t, []string{"upstart-stages/staging is never read; name it after a stage: test, dev, stage or prod"}, conf.Warnings())

	own := load(t, fromHOCON("fxkit.localhost.hostname = mine, a = ${fxkit.localhost.hostname}"))
	assert.Equal(t, `"mine"`, own.Value("a").String())
}
