package app_test

import (
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

type store struct {
	Max      int    `json:"max" default:"100"`
	Password string `json:"password" default:"hunter2"`
	Hosts    []struct{ Name string }
}

func TestConfigurationThatNothingReadsGetsAWarning(t *testing.T) {
	validate := func(config string, args ...string) result {
		return execute(t.Context(), only(fxconf.Bind[store]("store")), append([]string{"validate"}, args...), resources("application.yaml", config))
	}
	assert.Contains(t, validate("", "--set", "stroe.max=1").stderr, "--set stroe.max: nothing reads this path")
	for config, want := range map[string]string{
		"store.max: 1":           "dots do not nest",
		"fxkit.log.format: json": "dots do not nest",
		"stores: {max: 1}":       `application.yaml:1: stores: nothing reads this key; did you mean \"store\"?`,
		"registry:a: {}":         "add fxregistry.Module",
	} {
		got := validate(config)
		assert.Equal(t, 0, got.status)
		assert.Contains(t, got.stderr, want)
	}
	for _, config := range []string{"other: 1", "{store: {}, stores: 1}", `{stores: 1, other: "$ref:stores"}`, `{store.limit: 1, store: {max: '$ref:store\.limit'}}`} {
		assert.Empty(t, validate(config, "--set", "fxkit.log.format=text").stderr, config)
	}
}

func TestAMemberOfTheWrongTypeInOneOfOurGroupsGetsAWarning(t *testing.T) {
	for group, module := range map[string]fx.Option{"fxserver-filters": fxserver.Module("apiServer"), "fxclient-middleware": fxclient.Module("orders")} {
		compose := only(module, fx.Supply(fx.Annotated{Group: group, Target: func() {}}))
		got := execute(t.Context(), compose, []string{"validate"}, resources("application.yaml", "apiServer: {}"))
		assert.Equal(t, 0, got.status, got.stderr)
		assert.Contains(t, got.stderr, "puts a func() into the group")
	}
}

func TestExplainKnowsDefaultTagsAndItems(t *testing.T) {
	for path, want := range map[string]string{
		"store.max":           "store.max = 100\n  from the default tag",
		"store.password":      `store.password = "***"`,
		"store.hosts[1].name": "store.hosts[1].name = \"b\"\n  from application.yaml:1",
		"store.hosts[2]":      "nothing is set",
	} {
		got := execute(t.Context(), only(fxconf.Bind[store]("store")), []string{"explain", path}, resources("application.yaml", "store: {hosts: [{name: a}, {name: b}]}"))
		assert.Contains(t, got.stdout+got.stderr, want)
	}
}

func TestAMistakeInComposeSaysHowToMendIt(t *testing.T) {
	for want, option := range map[string]fx.Option{
		"a nil fx.Option":                             fx.Options(nil),
		"write fx.Options() for none":                 nil,
		"fxregistry.Config[T]":                        fx.Invoke(func(store) {}),
		"add rest.Module":                             fx.Invoke(func(*rest.API) {}),
		"inside an fx.Module":                         fx.Decorate(func(lc fx.Lifecycle) fx.Lifecycle { return lc }),
		"is nil; provide a logger":                    fx.Provide(func() *slog.Logger { return nil }),
		"is a module given twice":                     fx.Options(fxserver.Module("apiServer"), fxserver.Module("apiServer")),
		"add service.Module themselves; remove yours": service.Module(),
		"add fxbus.Module themselves; remove yours":   fx.Module("mine", fxbus.Module()),
		"configuration is empty":                      fxserver.Module("apiServer"),
	} {
		got := execute(t.Context(), func(*fxconf.Config) fx.Option { return option }, []string{"validate"})
		assert.Equal(t, 1, got.status)
		assert.Contains(t, got.stderr, want)
	}
}

func TestAMissingTypeNamesTheComponentsThatMakeIt(t *testing.T) {
	compose := func(conf *fxconf.Config) fx.Option {
		return fxregistry.Module(conf,
			fxregistry.Define("Database", func() *database { return &database{} }, fxregistry.Alias("OldName")),
			fxregistry.Define("Traced", func(db *database) *database { return db }),
			fxregistry.Define("Mailer", func(*database) *mailer { return &mailer{} }))
	}
	for _, entries := range []string{"mail.main = Mailer", "mail.main = Mailer, db {main = Database, enabled = false}", "mail.main = Mailer, config.redeploy = true"} {
		got := execute(t.Context(), compose, []string{"validate"}, resources("application.conf", `"registry:all" {`+entries+"}"))
		assert.Equal(t, 1, got.status)
		assert.Contains(t, got.stderr, "; a registry needs an enabled entry whose main is Database\n", entries)
	}
}

func TestNoLogLineShowsASecret(t *testing.T) {
	const dsn = "postgres://u:topsecret@db.example/shop"
	talk := fx.Invoke(func(log *slog.Logger) {
		parsed, _ := url.Parse(dsn)
		log.With("with", dsn).Info("at "+dsn, "text", "it is topsecret", "url", parsed, "bytes", []byte(dsn),
			slog.Group("group", "struct", struct{ DSN string }{dsn}), "plain", []int{1})
	})
	for format, plain := range map[string]string{"text": "plain=[1]", "json": `"plain":[1]`} {
		got := execute(t.Context(), only(talk), []string{"validate", "--set", "fxkit.log.format=" + format}, resources("application.yaml", "db: "+dsn))
		assert.NotContains(t, got.stderr, "topsecret")
		assert.Equal(t, 6, strings.Count(got.stderr, "***"), got.stderr)
		assert.Contains(t, got.stderr, plain)
	}
}
