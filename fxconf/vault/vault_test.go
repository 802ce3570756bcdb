//go:build integration

package vault_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/certtest"
	"github.com/fxkit/fxkit/internal/proctest"
	"github.com/fxkit/fxkit/internal/realtest"
)

const root = `"token": "` + realtest.VaultToken + `", `

func options(port, kind, config string) []fxconf.Option {
	return []fxconf.Option{vault.Stores(), fxconf.Meta(fmt.Sprintf(`{"stores": [{"type": %q, "config": {"host": "127.0.0.1", "port": %s, %s}}]}`, kind, port, config))}
}

func token(t *testing.T, server *realtest.Server, request string) string {
	var created struct {
		Auth struct {
			Token string `json:"client_token"`
		}
	}
	require.NoError(t, json.Unmarshal([]byte(server.API("POST", "auth/token/create", request)), &created))
	return created.Auth.Token
}

func prepare(t *testing.T, files ...string) *realtest.Server {
	server := realtest.Vault(t, files...)
	for _, step := range [][2]string{
		{"sys/policies/acl/app", `{"policy": "path \"secret/data/app\" { capabilities = [\"read\"] }"}`},
		{"secret/data/app", `{"data": {"word": "XX-$ref:x"}}`},
		{"sys/auth/approle", `{"type": "approle"}`},
		{"auth/approle/role/app", `{"token_policies": ["app"], "token_ttl": "2s", "token_max_ttl": "3s"}`},
		{"auth/approle/role/app/role-id", `{"role_id": "role"}`},
		{"auth/approle/role/app/custom-secret-id", `{"secret_id": "XX-id"}`},
	} {
		server.API("POST", step[0], step[1])
	}
	return server
}

const appRole = `"auth-backend": "approle", "approle": {"role-id": "role", "secret-id": "XX-id"}, `

func TestEnginesAndLogins(t *testing.T) {
	dir, tlsPort := t.TempDir(), proctest.FreePorts(t, 1)[0]
	own, client := certtest.New(t, "vault"), certtest.New(t, "app")
	for name, text := range map[string]string{
		"cert": own.CertPEM, "key": own.KeyPEM,
		"tls.hcl": fmt.Sprintf("listener \"tcp\" {\naddress = \"127.0.0.1:%s\"\ncluster_address = \"127.0.0.1:0\"\ntls_cert_file = \"%s/cert\"\ntls_key_file = \"%[2]s/key\"\n}", tlsPort, dir),
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	server := prepare(t, filepath.Join(dir, "tls.hcl"))
	for _, step := range [][2]string{
		{"sys/mounts/old", `{"type": "kv"}`}, {"old/app", `{"word": "XX-$ref:x"}`},
		{"secret/data/file", `{"data": {"object": {"word": "XX-$ref:x"}, "text": "{\"word\": \"XX-$ref:x\"}"}}`},
		{"sys/auth/userpass", `{"type": "userpass"}`}, {"auth/userpass/users/ada", `{"password": "XX-pw", "token_policies": ["app"]}`},
		{"sys/auth/cert", `{"type": "cert"}`}, {"auth/cert/certs/app", fmt.Sprintf(`{"certificate": %q, "token_policies": ["app"]}`, client.CertPEM)},
		{"secret/data/tls/a", `{"data": {"key": "XX-ka", "cert": "ca"}}`}, {"secret/data/tls/b", `{"data": {"cert": "cb"}}`}, {"secret/data/tls/c", `{"data": {"key": "XX-kc", "cert": "cc"}}`},
	} {
		server.API("POST", step[0], step[1])
	}
	const word = `{"word": "XX-$ref:x"}`
	for _, c := range [][4]string{
		{server.Port, "vault", root + `"path": "old/app"`, word},
		{server.Port, "vault", root + `"path": "secret/app"`, word},
		{server.Port, "vault", root + `"path": "secret/data/app"`, word},
		{server.Port, "vault", root + `"path": "secret/none"`, `{}`},
		{server.Port, "vault", root + `"path": "secret/file", "key": "object"`, word},
		{server.Port, "vault", root + `"path": "secret/file", "key": "text"`, word},
		{server.Port, "vault-ext", root + `"path": "secret/app", "ext": {"outputPath": "a"}`, `{"a": ` + word + `}`},
		{server.Port, "vault", appRole + `"path": "secret/app"`, word},
		{server.Port, "vault", `"token-request": {` + root + `"policies": ["app"]}, "path": "secret/app"`, word},
		{server.Port, "vault", `"auth-backend": "userpass", "user-credentials": {"username": "ada", "password": "XX-pw"}, "path": "secret/app"`, word},
		{tlsPort, "vault", fmt.Sprintf(`"ssl": true, "pemTrustOptions": {"certValues": [%q]}, "pemKeyCertOptions": {"certValue": %q, "keyValue": %q}, "auth-backend": "cert", "path": "secret/app"`,
			own.CertPEM, client.CertPEM, client.KeyPEM), word},
		{server.Port, "vault-keycerts", `"vaultToken": "` + realtest.VaultToken + `", "keyCertPath": "/tls", "output": {"keys": "k", "certs": "c"}`, `{"k": ["XX-ka", "XX-kc"], "c": ["ca", "cc"]}`},
		{server.Port, "vault-keycerts", root + `"keyCertPath": "/none", "output": {"certs": "c"}, "fallback": {"c": []}`, `{"c": []}`},
	} {
		conf, err := fxconf.Load(t.Context(), options(c[0], c[1], c[2])...)
		require.NoError(t, err, c)
		assert.JSONEq(t, c[3], string(conf.JSON(fxconf.View{Reveal: true})), c)
		assert.NotContains(t, fmt.Sprint(conf.Value(""), conf.Warnings()), "XX-")
		assert.Equal(t, c[3] == "{}", strings.Contains(fmt.Sprint(conf.Warnings()), "has no secret"))
	}
	for config, want := range map[string]string{
		`"token": "XX-wrong", "path": "secret/app"`: "read secret/app: status 403", appRole + `"path": "old/app"`: "status 403", `"path": "x"`: "there are no credentials",
		`"auth-backend": "userpass", "user-credentials": {"username": "ada", "password": "XX-no"}, "path": "x"`: "log in: status 400: invalid username or password",
	} {
		_, err := fxconf.Load(t.Context(), options(server.Port, "vault", config)...)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "XX-")
	}
}

func TestASecretReachesLiveAfterTheFirstTokenWouldHaveExpired(t *testing.T) {
	server := prepare(t)
	var (
		words []*fxconf.Live[fxconf.Secret]
		apps  []*fxtest.App
	)
	for _, config := range []string{appRole + `"refresh": "200ms"`, `"token": "` + token(t, server, `{"policies": ["app"], "ttl": "3s"}`) + `", "refresh": "6s"`} {
		var word *fxconf.Live[fxconf.Secret]
		apps = append(apps, fxtest.Start(t, func(*fxconf.Config) fx.Option { return fxconf.Bind[fxconf.Secret]("word") }, fxtest.Populate(&word), fxtest.CheckLeaks(),
			fxtest.Config(options(server.Port, "vault", config+`, "path": "secret/app"`)...)))
		words = append(words, word)
	}
	time.Sleep(5 * time.Second) // Vault's clock cannot be faked
	server.API("POST", "secret/data/app", `{"data": {"word": "XX-new"}}`)
	for _, word := range words {
		require.Eventually(t, func() bool { return word.Get().Reveal() == "XX-new" }, 30*time.Second, 10*time.Millisecond)
	}
	server.Down()
	for i, app := range apps {
		require.ErrorContains(t, app.Config().Reload(t.Context()), "vault at http://"+server.Addr())
		assert.Equal(t, "XX-new", words[i].Get().Reveal())
		assert.Empty(t, app.Logged("XX-"))
		assert.Empty(t, app.Logged("403"))
	}
}
