package vault_test

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxtest"
)

type answer struct {
	status int
	body   string
}

// script answers each path below /v1/ as it is told to, and counts the requests.
type script struct {
	mu      sync.Mutex
	answers map[string]answer
	counts  map[string]int
	header  http.Header // of the last request
}

const (
	mountPath  = "sys/internal/ui/mounts/secret/app"
	secretPath = "secret/data/app"
	loginPath  = "auth/userpass/login/ada"
	userpass   = `"auth-backend": "userpass", "user-credentials": {"username": "ada"}, `
)

func newScript() *script {
	return &script{counts: map[string]int{}, answers: map[string]answer{
		loginPath:                {200, `{"auth": {"client_token": "t", "lease_duration": 3600, "renewable": true}}`},
		"auth/token/lookup-self": {200, `{"data": {"ttl": 0}}`},
		mountPath:                {200, `{"data": {"path": "secret/", "options": {"version": "2"}}}`},
		secretPath:               {200, `{"data": {"data": {"word": "XX-vault"}, "metadata": {"version": 1}}}`},
		"secret/app":             {404, `{"warnings": ["Invalid path for a versioned K/V secrets engine."]}`},
	}}
}

func (s *script) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	path := strings.Trim(strings.TrimPrefix(r.URL.Path, "/v1/"), "/")
	s.counts[path]++
	s.header = r.Header
	a, known := s.answers[path]
	if !known {
		a = answer{404, `{"errors": []}`}
	}
	w.WriteHeader(a.status)
	_, _ = fmt.Fprint(w, a.body)
}

func (s *script) set(path string, status int, body string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers[path] = answer{status, body}
}

func (s *script) count(path string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts[path]
}

// serve returns the options for a store that lies over a default for "word".
func (s *script) serve(t *testing.T, entry, config string) []fxconf.Option {
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	return []fxconf.Option{vault.Stores(), fxconf.Env("VAULT_ADDR", server.URL), fxconf.Meta(`{"stores": [{"type": "json", "config": {"word": "default"}},
		{` + entry + `, "config": {` + config + `}}]}`)}
}

func word(t *testing.T, conf *fxconf.Config) string {
	text, err := fxconf.Get[string](conf, "word")
	require.NoError(t, err)
	return text
}

func TestOnlyVaultsOwnWordThatThereIsNothingEmptiesAStore(t *testing.T) {
	failures := []answer{
		{429, `{"errors": ["quota"]}`}, {412, `{"errors": []}`}, {500, "XX-trace"}, {503, `{"errors": ["Vault is sealed"]}`}, {403, `{"errors": ["permission denied"]}`},
		{404, ""}, {404, "<html>XX-proxy</html>"}, {404, `{"message": "no route"}`}, {404, `{"errors": ["no handler for route"]}`},
		{200, ""}, {200, "<html>XX-portal</html>"}, {200, "{}"}, {200, `{"message": "maintenance"}`}, {200, `{"data": {}}`},
		{404, `{"errors": ["no route"], "data": {"metadata": {"a": 1}}}`}, {204, ""}, {302, ""},
	}
	var reloads sync.WaitGroup
	for _, path := range []string{mountPath, secretPath} {
		for _, optional := range []bool{false, true} {
			for _, failure := range failures {
				s := newScript()
				conf, err := fxconf.Load(t.Context(), s.serve(t, fmt.Sprint(`"type": "vault", "optional": `, optional), userpass+`"path": "secret/app", "timeout": "2s"`)...)
				require.NoError(t, err)
				s.set(path, failure.status, failure.body)
				reloads.Go(func() { // side by side, since some wait for the timeout
					err := conf.Reload(t.Context())
					assert.Contains(t, string(conf.JSON(fxconf.View{Reveal: true})), "XX-vault", "%s: %v", path, failure)
					assert.Equal(t, optional, err == nil, "%s: %v: %v", path, failure, err)
					assert.NotContains(t, fmt.Sprint(err, conf.Warnings()), "XX-")
					assert.Equal(t, 1, s.count(loginPath), "a valid token is kept")
				})
			}
		}
	}
	reloads.Wait()
	for _, nothing := range []string{`{"errors": []}`, `{"data": {"data": null, "metadata": {"version": 1, "destroyed": true}}}`} {
		s := newScript()
		s.set(secretPath, 404, nothing)
		conf, err := fxconf.Load(t.Context(), s.serve(t, `"type": "vault"`, userpass+`"path": "secret/app"`)...)
		require.NoError(t, err)
		assert.Equal(t, "default", word(t, conf))
		assert.Contains(t, fmt.Sprint(conf.Warnings()), "vault has no secret at secret/app")
	}
}

func TestACertificateThatCanNoLongerBeReadDoesNotDropOut(t *testing.T) {
	s := newScript()
	s.set("secret/metadata/tls", 200, `{"data": {"keys": ["a", "never"]}}`)
	s.set("secret/data/tls/a", 200, `{"data": {"data": {"cert": "A"}, "metadata": {"version": 1}}}`)
	s.set("secret/data/tls/never", 403, `{"errors": ["permission denied"]}`)
	conf, err := fxconf.Load(t.Context(), s.serve(t, `"type": "vault-keycerts"`, `"token": "t", "keyCertPath": "tls", "output": {"certs": "certs"}`)...)
	require.NoError(t, err)
	assert.Contains(t, fmt.Sprint(conf.Warnings()), "are skipped: [never]")
	s.set("secret/data/tls/a", 403, `{"errors": ["permission denied"]}`)
	assert.ErrorContains(t, conf.Reload(t.Context()), "read secret/tls: a: status 403")
}

func TestATokenThatMayNotLookItselfUpIsNotReplacedAtEachRefusal(t *testing.T) {
	s := newScript()
	conf, err := fxconf.Load(t.Context(), s.serve(t, `"type": "vault"`, userpass+`"path": "secret/app"`)...)
	require.NoError(t, err)
	s.set("auth/token/lookup-self", 403, `{"errors": ["permission denied"]}`)
	s.set(secretPath, 403, `{"errors": ["permission denied"]}`)
	for range 3 {
		require.ErrorContains(t, conf.Reload(t.Context()), "status 403")
	}
	assert.Equal(t, 2, s.count(loginPath), "one more login shows that the token is not at fault")

	s.set(secretPath, 200, newScript().answers[secretPath].body)
	require.NoError(t, conf.Reload(t.Context()))
	s.set(secretPath, 403, `{"errors": ["permission denied"]}`)
	require.Error(t, conf.Reload(t.Context()))
	assert.Equal(t, 3, s.count(loginPath), "after a good read, a 403 may be the token's again")
}

func TestARenewalThatIsPutOffIsTriedAgain(t *testing.T) {
	for _, c := range []struct{ renewal, renewed, first, granted string }{
		{"auth/token/renew-self", `{"auth": {"lease_duration": 3600, "renewable": true}}`, loginPath, `{"auth": {"client_token": "t", "lease_duration": 6, "renewable": true}}`},
		{"sys/leases/renew", `{"lease_duration": 3600}`, secretPath, `{"lease_id": "l", "lease_duration": 6, "renewable": true, "data": {"word": "x"}}`},
	} {
		t.Run(c.renewal, func(t *testing.T) {
			t.Parallel()
			s := newScript()
			s.set(c.first, 200, c.granted)
			s.set(c.renewal, 429, `{"errors": ["quota"]}`)
			app := fxtest.Start(t, func(*fxconf.Config) fx.Option { return fx.Options() },
				fxtest.Config(s.serve(t, `"type": "vault-ext"`, userpass+`"path": "secret/app", "ext": {"cache": true}`)...))
			require.Eventually(t, func() bool { return len(app.Logged("status 429")) > 0 }, time.Minute, 10*time.Millisecond)
			s.set(c.renewal, 200, c.renewed)
			refused := s.count(c.renewal)
			require.Eventually(t, func() bool { return s.count(c.renewal) > refused }, time.Minute, 10*time.Millisecond)
			assert.Equal(t, 1, s.count(c.first))
		})
	}
}

func TestVaultsVariablesCountWhereTheConfigurationIsSilent(t *testing.T) {
	s := newScript()
	server := httptest.NewTLSServer(s)
	defer server.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	load := func(config string) error {
		_, err := fxconf.Load(t.Context(), vault.Stores(), fxconf.Meta(`{"stores": [{"type": "vault", "config": {`+config+`"path": "secret/app"}}]}`),
			fxconf.Env("VAULT_ADDR", server.URL+"/"), fxconf.Env("VAULT_TOKEN", "ambient"), fxconf.Env("VAULT_CACERT", authority), fxconf.Env("VAULT_NAMESPACE", "team"))
		return err
	}
	place := `"host": "127.0.0.1", "port": ` + server.URL[len("https://127.0.0.1:"):] + ", "
	for config, want := range map[string]string{"": "ambient team", place: "ambient team", `"token": "own", "namespace": "mine", `: "own mine", userpass: "t team"} {
		require.NoError(t, load(config), config)
		assert.Equal(t, want, s.header.Get("X-Vault-Token")+" "+s.header.Get("X-Vault-Namespace"))
	}
	assert.ErrorContains(t, load(place+`"ssl": false, `), "ask for TLS")
	assert.ErrorContains(t, load(`"token-file": "missing", `), `"token-file": open missing`)
}

func TestARenewalThatGivesWhatWasAskedForIsNotTheLast(t *testing.T) {
	t.Parallel()
	s := newScript()
	s.set(loginPath, 200, `{"auth": {"client_token": "t", "lease_duration": 4, "renewable": true}}`)
	s.set("auth/token/renew-self", 200, `{"auth": {"lease_duration": 1, "renewable": true}}`)
	fxtest.Start(t, func(*fxconf.Config) fx.Option { return fx.Options() }, fxtest.Config(s.serve(t, `"type": "vault"`, userpass+`"path": "secret/app", "lease-duration": 1`)...))
	require.Eventually(t, func() bool { return s.count("auth/token/renew-self") >= 2 }, time.Minute, 10*time.Millisecond)
	assert.Equal(t, 1, s.count(loginPath))
}
