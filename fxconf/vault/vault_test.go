//go:build integration

package vault_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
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

func TestARateLimitNeverTakesASecretAway(t *testing.T) {
	server := prepare(t)
	server.API("POST", "sys/quotas/rate-limit/all", `{"rate": 2, "interval": "1s"}`)
	conf, err := fxconf.Load(t.Context(), options(server.Port, "vault", root+`"path": "secret/app"`)...)
	require.NoError(t, err, "the start waits for its three requests")

	time.Sleep(1100 * time.Millisecond) // so that the next request is let in
	server.API("POST", "sys/quotas/rate-limit/all", `{"rate": 1, "interval": "1h"}`)
	require.ErrorContains(t, conf.Reload(t.Context()), "status 429")
	assert.JSONEq(t, `{"word": "XX-$ref:x"}`, string(conf.JSON(fxconf.View{Reveal: true})))
}

func TestASingleUseSecretIDServesEveryStoreAndOutlastsA403(t *testing.T) {
	server := prepare(t)
	server.API("POST", "auth/approle/role/once", `{"token_policies": ["app"], "token_period": "3s", "secret_id_num_uses": 1}`)
	server.API("POST", "auth/approle/role/once/role-id", `{"role_id": "once"}`)
	server.API("POST", "auth/approle/role/once/custom-secret-id", `{"secret_id": "XX-once"}`)
	config := `"host": "127.0.0.1", "port": ` + server.Port + `, "auth-backend": "approle", "approle": {"role-id": "once", "secret-id": "XX-once"}`
	app := fxtest.Start(t, func(*fxconf.Config) fx.Option { return fx.Options() }, fxtest.CheckLeaks(), fxtest.Config(vault.Stores(), fxconf.Meta(`{"watch": false, "stores": [
		{"type": "vault-ext", "config": {`+config+`, "path": "secret/app", "ext": {"outputPath": "cached", "cache": true}}},
		{"type": "vault", "optional": true, "config": {`+config+`, "path": "secret/forbidden"}},
		{"type": "vault", "config": {`+config+`, "path": "secret/app"}}]}`)))
	assert.Contains(t, fmt.Sprint(app.Config().Warnings()), "read secret/forbidden: status 403")

	time.Sleep(5 * time.Second) // beyond the token's first period
	server.API("POST", "secret/data/app", `{"data": {"word": "XX-new"}}`)
	require.NoError(t, app.Config().Reload(t.Context()))
	assert.JSONEq(t, `{"cached": {"word": "XX-$ref:x"}, "word": "XX-new"}`, string(app.Config().JSON(fxconf.View{Reveal: true})))
}

func TestAShortLeaseIsRenewedAndReplacedOnlyNearItsEnd(t *testing.T) {
	server, database := prepare(t), realtest.Postgres(t)
	server.API("POST", "sys/mounts/db", `{"type": "database"}`)
	server.API("POST", "db/config/main", fmt.Sprintf(`{"plugin_name": "postgresql-database-plugin", "allowed_roles": "*", "connection_url": %q}`, database.URL()))
	server.API("POST", "db/roles/app", `{"db_name": "main", "default_ttl": "3s", "max_ttl": "10s",
		"creation_statements": "CREATE ROLE \"{{name}}\" LOGIN PASSWORD '{{password}}' VALID UNTIL '{{expiration}}'"}`)
	var user *fxconf.Live[string]
	began := time.Now()
	fxtest.Start(t, func(*fxconf.Config) fx.Option { return fxconf.Bind[string]("username") }, fxtest.Populate(&user), fxtest.CheckLeaks(),
		fxtest.Config(options(server.Port, "vault", root+`"path": "db/creds/app", "refresh": "300ms"`)...))
	first := user.Get()
	time.Sleep(time.Until(began.Add(5 * time.Second)))
	assert.Equal(t, first, user.Get())
	assert.Equal(t, first, database.SQL(`SELECT rolname FROM pg_roles WHERE rolname LIKE 'v-%'`), "it is still there, and no other was made")
	require.Eventually(t, func() bool { return user.Get() != first }, 30*time.Second, 10*time.Millisecond)
	assert.Contains(t, database.SQL(`SELECT rolname FROM pg_roles`), user.Get())
}

func TestLoginsWithAJWTAndATokenFile(t *testing.T) {
	server, dir := prepare(t), t.TempDir()
	file := func(name, text string) string {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
		return filepath.Join(dir, name)
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(&key.PublicKey)
	require.NoError(t, err)
	signed, err := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{
		"sub": "system:serviceaccount:shop:app", "aud": []string{"vault"}, "iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix(),
		"kubernetes.io": map[string]any{"namespace": "shop", "serviceaccount": map[string]string{"name": "app", "uid": "1"}},
	}).SignedString(key)
	require.NoError(t, err)
	kubernetes := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, `{"status": {"authenticated": true, "user": {"username": "system:serviceaccount:shop:app", "uid": "1"}}}`)
	}))
	defer kubernetes.Close()
	for _, step := range [][2]string{
		{"sys/auth/jwt", `{"type": "jwt"}`},
		{"auth/jwt/config", fmt.Sprintf(`{"jwt_validation_pubkeys": [%q]}`, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))},
		{"auth/jwt/role/app", `{"role_type": "jwt", "user_claim": "sub", "bound_audiences": "vault", "token_policies": ["app"]}`},
		{"sys/auth/kubernetes", `{"type": "kubernetes"}`},
		{"auth/kubernetes/config", fmt.Sprintf(`{"kubernetes_host": %q, "disable_local_ca_jwt": true, "kubernetes_ca_cert": %q}`, kubernetes.URL, certtest.New(t, "k8s").CertPEM)},
		{"auth/kubernetes/role/app", `{"bound_service_account_names": "app", "bound_service_account_namespaces": "shop", "token_policies": ["app"]}`},
	} {
		server.API("POST", step[0], step[1])
	}
	first := token(t, server, `{"policies": ["app"]}`)
	var conf *fxconf.Config
	for _, login := range []string{
		`"auth-backend": "jwt", "jwt": {"role": "app", "jwt": "` + signed + `"}`,
		`"auth-backend": "kubernetes", "kubernetes": {"role": "app", "jwt-file": "` + file("jwt", signed) + `"}`,
		`"token-file": "` + file("token", first) + `"`,
	} {
		conf, err = fxconf.Load(t.Context(), options(server.Port, "vault", login+`, "path": "secret/app"`)...)
		require.NoError(t, err, login)
		assert.JSONEq(t, `{"word": "XX-$ref:x"}`, string(conf.JSON(fxconf.View{Reveal: true})))
	}
	file("token", first[:10])
	require.NoError(t, conf.Reload(t.Context()), "a token that is half written does not replace a good one")
	server.API("POST", "auth/token/revoke", `{"token": "`+first+`"}`)
	require.ErrorContains(t, conf.Reload(t.Context()), "status 403")
	file("token", token(t, server, `{"policies": ["app"]}`))
	assert.NoError(t, conf.Reload(t.Context()))
}
