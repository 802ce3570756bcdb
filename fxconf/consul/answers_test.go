package consul_test

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/consul"
)

// echoToken answers with the key app/seen, which holds the request's token.
func echoToken(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("X-Consul-Index", "1")
	_ = json.NewEncoder(w).Encode([]map[string]any{{"Key": "app/seen", "Value": []byte(r.Header.Get("X-Consul-Token"))}})
}

func loadWith(t *testing.T, entry, config string, variables ...string) (*fxconf.Config, error) {
	opts := []fxconf.Option{consul.Stores(), fxconf.Meta(`{"stores": [{"type": "consul", ` + entry + `"config": {` + config + `"prefix": "app"}}]}`)}
	for pair := range slices.Chunk(variables, 2) {
		opts = append(opts, fxconf.Env(pair[0], pair[1]))
	}
	return fxconf.Load(t.Context(), opts...)
}

func TestConsulsVariablesAreOneSet(t *testing.T) {
	var inPlainText atomic.Int32
	plain := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Consul-Token") == "ambient" {
			inPlainText.Add(1)
		}
		echoToken(w, r)
	}))
	defer plain.Close()
	secure := httptest.NewTLSServer(http.HandlerFunc(echoToken))
	defer secure.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))
	at := func(server *httptest.Server) string {
		return fmt.Sprintf(`"host": "127.0.0.1", "port": %d, `, server.Listener.Addr().(*net.TCPAddr).Port)
	}
	for _, variables := range [][]string{{"CONSUL_HTTP_ADDR", secure.URL}, {"CONSUL_HTTP_ADDR", secure.Listener.Addr().String(), "CONSUL_HTTP_SSL", "true"}} {
		variables = append(variables, "CONSUL_HTTP_TOKEN", "ambient", "CONSUL_CACERT", authority)
		for config, want := range map[string]string{"": `"ambient"`, at(secure): `"ambient"`, `"aclToken": "own", `: `"own"`, at(plain) + `"aclToken": "own", `: `"own"`} {
			conf, err := loadWith(t, "", config, variables...)
			require.NoError(t, err, config)
			assert.Equal(t, want, conf.Value("seen").String())
		}
		_, err := loadWith(t, "", at(plain), variables...)
		assert.ErrorContains(t, err, "HTTP response to HTTPS client")
		_, err = loadWith(t, "", at(plain)+`"ssl": false, `, variables...)
		assert.ErrorContains(t, err, "ask for TLS")
	}
	_, err := loadWith(t, "", at(plain), "CONSUL_HTTP_TOKEN", "ambient", "CONSUL_HTTP_SSL", "ture")
	assert.ErrorContains(t, err, "CONSUL_HTTP_SSL must be true or false")
	assert.Zero(t, inPlainText.Load())
}

func TestOnlyConsulsOwnWordThatThereIsNothingEmptiesAStore(t *testing.T) {
	var gone atomic.Bool
	socket := filepath.Join(t.TempDir(), "agent")
	listener, err := net.Listen("unix", socket)
	require.NoError(t, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if gone.Load() {
			http.NotFound(w, r)
			return
		}
		echoToken(w, r)
	})}}
	server.Start()
	conf, err := loadWith(t, `"optional": true, `, `"aclToken": "own", `, "CONSUL_HTTP_ADDR", "unix://"+socket)
	require.NoError(t, err)
	for _, step := range []struct {
		fail    func()
		warning string
	}{{func() { gone.Store(true) }, "it is not Consul's own"}, {server.Close, "no such file"}} {
		step.fail()
		require.NoError(t, conf.Reload(t.Context()))
		assert.Equal(t, `"own"`, conf.Value("seen").String())
		assert.Contains(t, fmt.Sprint(conf.Warnings()), step.warning)
	}
}
