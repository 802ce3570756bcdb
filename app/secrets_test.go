package app_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/consul"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// Every secret here holds this word.
const planted = "PLANTED"

func TestNoSecretIsShownAnywhere(t *testing.T) {
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Consul-Index", "1")
		w.Header().Set("X-Consul-LastContact", "0")
		_, _ = fmt.Fprint(w, map[string]string{
			"/v1/auth/token/lookup-self": `{"data": {}}`,
			"/v1/kv/app":                 `[{"Key": "app", "Value": "eyJjb25zdWwiOiB7InBhc3N3b3JkIjogIlBMQU5URUQtY29uc3VsIn19"}]`,
			"/v1/secret/app":             `{"data": {"fromVault": "PLANTED-vault"}}`,
			"/app.json":                  `{"fromHTTP": "PLANTED-http"}`,
		}[r.URL.Path])
	}))
	defer remote.Close()
	at, _ := url.Parse(remote.URL)
	file := filepath.Join(t.TempDir(), "local.yaml")
	write := func(text string) {
		require.NoError(t, os.WriteFile(file, []byte("file: {apiKey: PLANTED-file}\n"+text), 0o600))
	}
	opts := []app.Option{
		app.Config(consul.Stores(), vault.Stores()),
		app.Config(fxconf.Env("DB_PASSWORD", "PLANTED-variable"), fxconf.Env("PIN", "PLANTED-bound"), fxconf.Env("FXKIT_OVERRIDES", "over.token = PLANTED-override")),
		resources("meta-config.json", fmt.Sprintf(`{"watch": false, "stores": [
			{"type": "file", "config": {"path": %q}},
			{"type": "http-ext", "config": {"url": "%s/app.json", "headers": {"Authorization": "PLANTED-header"}, "ext": {"maskSecrets": true}}},
			{"type": "consul-json", "config": {"host": "127.0.0.1", "port": %s, "path": "app", "aclToken": "PLANTED-acl"}},
			{"type": "vault", "config": {"host": "127.0.0.1", "port": %[3]s, "path": "secret/app", "token": "PLANTED-login"}}]}`, file, remote.URL, at.Port()),
			"modules/extra.json", `{"module": {"secret": "PLANTED-module"}}`, "reference.conf", `db.pin = PLANTED-overridden`,
			"application.conf", `modules = [extra], adminServer {http.port = 0, pprof = true}, fxkit.log.rootLogger = debug
				db {pin = "$env:PIN", login = "$env:DB_PASSWORD", url = "postgres://app:PLANTED-url@db/shop", derived = "key="${fromVault}, size = 1}
				listed.name = PLANTED-mask, _mask.listed.name = "***", property = "$sys:signing.secret"
				fxkit.telemetry.headers.X-Own = PLANTED-telemetry`),
	}
	flags := []string{"-D", "signing.secret=PLANTED-property", "--set", "flag.password=PLANTED-flag"}
	type db struct {
		Pin                 fxconf.Secret
		Login, URL, Derived string
		Size                int
	}
	base := fx.Options(admin.Module(), telemetry.Module(), fxconf.Bind[db]("db"))
	var everything string // as a careless error might quote it

	write("")
	revealed := execute(t.Context(), only(base), append(flags, "print-config", "--reveal"), opts...)
	for _, source := range []string{"file", "http", "consul", "vault", "variable", "bound", "override", "module", "url", "mask", "property", "flag", "telemetry"} {
		require.Contains(t, revealed.stdout, planted+"-"+source, revealed.stderr)
		everything += " " + planted + "-" + source
	}
	for _, args := range [][]string{{"print-config"}, {"print-config", "--unresolved"}, {"print-config", "--format", "json"}, {"explain", "db"}, {"validate"}, {"graph"}, {"routes"}, {"schema"}, {"health"}} {
		got := execute(t.Context(), only(base), append(flags, args...), opts...)
		assert.NotEmpty(t, got.stdout+got.stderr)
		assert.NotContains(t, got.stdout+got.stderr, planted, args)
	}

	type running struct {
		fx.In
		Conf   *fxconf.Config
		Server *fxserver.Server `name:"adminServer"`
	}
	careless := stub{start: func(context.Context) error { return errors.New("refused:" + everything) }}.named("careless", service.NonCritical(), service.InPhase(service.PhaseFirst))
	got := execute(t.Context(), only(base, careless, thenStop(), app.BeforeListen(func(ctx context.Context, in running) error {
		write("broken: [PLANTED-file")
		assert.Error(t, in.Conf.Reload(ctx))
		for path, want := range map[string]string{
			"/": "refused: ***", "/ready": "refused: ***", "/alive": "refused: ***", "/graph": "refused: ***", "/config": `"***"`, "/config?q=plante": `"values": []`,
			"/routes": "/metrics", "/metrics": "careless", "/debug/pprof/goroutine?debug=2": "goroutine", "/debug/pprof/cmdline": "no such",
		} {
			_, body := proctest.Get(&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, in.Server.URL()+path)
			assert.Contains(t, body, want, path)
			assert.NotContains(t, body, planted, path)
		}
		return nil
	})), flags, opts...)
	assert.Equal(t, 0, got.status, got.stderr)
	assert.Contains(t, got.stderr, "refused: ***")
	assert.NotContains(t, got.stderr, planted)
}
