package app_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

type dbConfig struct {
	Port int           `json:"port"`
	Code fxconf.Secret `json:"code"`
}

func shop(conf *fxconf.Config) fx.Option {
	mustNotStart := stub{start: func(context.Context) error { return errors.New("started") }}
	return fx.Options(
		fxconf.Bind[dbConfig]("db"),
		mustNotStart.named("db"), mustNotStart.named("<orders>", service.After("db")),
		fxregistry.Module(conf, fxregistry.Define("Hello", func() gin.HandlerFunc { return func(*gin.Context) {} })),
		fxserver.Module("apiServer"),
	)
}

func inShop(t *testing.T, args ...string) result {
	return execute(t.Context(), shop, args, resources("modules/spare.json", "{}", "application.conf", `db.port = "$sys:port:int:1"
		db.code = hunter2
		apiServer.routes = [{id = hello, method = GET, urlPath = "/hello/:name"}]
		"registry:routes".hello.main = Hello`))
}

func TestWrongUsage(t *testing.T) {
	for args, want := range map[string]string{
		"valdate":                  `did you mean "validate"?`,
		"--hlep":                   "not defined: -hlep",
		"-test.short":              "give app.Main the option app.Flags(flag.CommandLine)",
		"explain":                  "explain takes one PATH",
		"run now":                  "run takes only flags",
		"graph --format json":      "is dot or mermaid",
		"routes --format json":     "routes has no --format",
		"explain db --reveal":      "are for print-config",
		"--set hunter2":            "take key=value",
		"print-config --resources": "needs an argument",
	} {
		got := inShop(t, strings.Fields(args)...)
		assert.Equal(t, 2, got.status, args)
		assert.Contains(t, got.stderr, want)
		assert.NotContains(t, got.stderr, "hunter2")
	}
	help := inShop(t, "--help")
	assert.Equal(t, 0, help.status)
	assert.Contains(t, help.stdout, "print-config")
}

func TestPrintConfig(t *testing.T) {
	text := inShop(t, "print-config").stdout
	assert.Regexp(t, `(?s)Available modules: +spare\nLoaded modules: +none.*application.conf\n +-D port +.*"code": "\*\*\*"`, text)
	assert.Contains(t, inShop(t, "print-config", "-unresolved").stdout, `"$sys:port:int:1"`)
	assert.Contains(t, inShop(t, "--reveal", "print-config").stdout, "hunter2")

	// Neither a binding that is invalid nor a constructor gets in the way.
	got := execute(t.Context(), only(fxconf.Bind[dbConfig]("db"), fx.Invoke(func() { panic("constructed") })),
		[]string{"print-config", "--format=json", "--set", "db.port=x", "--set", "db.code=hunter2", "--set", "a=$sys:a", "-Da=1", "--set", "b=$env:NOT_SET"})
	assert.Equal(t, 0, got.status)
	assert.JSONEq(t, `{"db": {"port": "x", "code": "***"}, "a": "1", "b": null}`, got.stdout)
	assert.Contains(t, got.stderr, "$NOT_SET is not set")
}

func TestFlagsChooseTheFiles(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{"meta.yaml": "stores: [{type: classpath, config: {path: x.toml}}]", "x.toml": "db.port = 9"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	got := inShop(t, "explain", "db", "-conf", filepath.Join(dir, "meta.yaml"), "--resources", dir)
	assert.Regexp(t, `db.port = 9\n  from \S*x.toml:1\n  overrides "\$sys:port:int:1" from application.conf:1\ndb.code = "\*\*\*"`, got.stdout)
	assert.Equal(t, 1, inShop(t, "explain", "db.prot").status)
}

func TestValidateReportsEveryProblemAndStartsNothing(t *testing.T) {
	assert.Equal(t, result{stdout: "valid (services: 3, routes: 1)\n"}, inShop(t, "validate"))

	got := inShop(t, "validate", "-D", "port=80a", "--set", "registry:routes.more.main=Helo", "--set", "fxkit.log.format=xml",
		"--set", `appendRoutes=[{"id": "helo", "urlPath": "/"}]`)
	assert.Equal(t, 1, got.status)
	for _, want := range []string{`"80a" from`, `"Helo"; did you mean "Hello"?`, "fxkit.log.format", `"helo" in registry:routes; did you mean "hello"?`} {
		assert.Contains(t, got.stderr, want)
	}

	type a struct{ stub }
	type b struct{ stub }
	got = execute(t.Context(), only(service.Provide(func(int) a { return a{} }), service.Provide(func(bool) b { return b{} })), []string{"validate"})
	assert.Contains(t, got.stderr, "missing type: int")
	assert.Contains(t, got.stderr, "needs bool")
}

func TestGraphAndRoutes(t *testing.T) {
	assert.Regexp(t, `(?s)^digraph services \{.*n0 \[label="db"\];\n  n1 \[label="<orders>"\];.*n1 -> n0;\n  n2 -> n1 \[style=dashed\];\n\}`, inShop(t, "graph").stdout)
	assert.Regexp(t, `(?s)^flowchart RL\n.*n1\["#lt;orders#gt;"\].*n1 --> n0\n`, inShop(t, "graph", "--format", "mermaid").stdout)
	assert.Regexp(t, `\napiServer +GET +/hello/:name +hello +hello +- +application.conf:3\n$`, inShop(t, "routes").stdout)
}
