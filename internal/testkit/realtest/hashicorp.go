//go:build integration

package realtest

import (
	"io"
	"net/http"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// VaultToken is the root token of [Vault].
const VaultToken = "root-of-the-test"

// tool returns the path of a program that the Makefile builds.
func tool(name string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..", "bin", name)
}

func (s *Server) try(method, path, body string) (status int, text string) {
	req, err := http.NewRequest(method, "http://"+s.Addr()+"/v1/"+path, strings.NewReader(body))
	require.NoError(s.t, err)
	req.Close = true
	req.Header.Set("Authorization", "Bearer "+VaultToken)
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = res.Body.Close() }()
	data, _ := io.ReadAll(res.Body)
	return res.StatusCode, string(data)
}

// API makes a request below /v1/ that must succeed, and returns its body.
func (s *Server) API(method, path, body string) string {
	s.t.Helper()
	status, text := s.try(method, path, body)
	require.Equal(s.t, 2, status/100, text)
	return text
}

// ConsulACLs is the configuration for a [Consul] that denies by default. [Server.API] may do anything.
const ConsulACLs = `acl { enabled = true, default_policy = "deny", tokens { initial_management = "` + VaultToken + `", agent = "` + VaultToken + `" } }`

// Consul starts an agent that is its own server. More configuration is in hcl.
func Consul(t testing.TB, hcl ...string) *Server {
	t.Helper()
	ports := proctest.FreePorts(t, 3)
	s := &Server{t: t, Port: ports[0]}
	s.args = []string{tool("consul"), "agent", "-dev", "-bind=127.0.0.1", "-client=127.0.0.1", "-log-level=warn", "-node=test",
		"-hcl=disable_update_check=true", "-hcl=connect{enabled=false}", "-hcl=ports{dns=-1 grpc=-1 grpc_tls=-1 serf_wan=-1}",
		"-http-port=" + ports[0], "-server-port=" + ports[1], "-serf-lan-port=" + ports[2]}
	for _, more := range hcl {
		s.args = append(s.args, "-hcl="+more)
	}
	s.ready = func() bool {
		_, text := s.try(http.MethodGet, "health/node/test", "")
		return strings.Contains(text, "passing")
	}
	return s.launch()
}

// Vault starts a server with the engine KV 2 at secret/. More configuration, in HCL, is in the files.
func Vault(t testing.TB, files ...string) *Server {
	t.Helper()
	s := &Server{t: t, Port: proctest.FreePorts(t, 1)[0], env: []string{"GODEBUG=x509negativeserial=1"}}
	s.args = []string{tool("vault"), "server", "-dev", "-dev-listen-address=" + s.Addr(), "-dev-root-token-id=" + VaultToken, "-dev-no-store-token"}
	for _, file := range files {
		s.args = append(s.args, "-config="+file)
	}
	s.ready = func() bool {
		status, _ := s.try(http.MethodGet, "secret/config", "")
		return status == http.StatusOK
	}
	return s.launch()
}
