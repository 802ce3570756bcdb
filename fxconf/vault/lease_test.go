package vault_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxconf/vault"
	"github.com/fxkit/fxkit/fxtest"
)

func TestADynamicSecretIsReplacedBeforeItEnds(t *testing.T) {
	for name, seconds := range map[string]struct{ token, lease int }{"with its lease": {3600, 2}, "with its token": {2, 3600}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var issued atomic.Int32
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				switch r.URL.Path {
				case "/v1/auth/userpass/login/ada":
					_, _ = fmt.Fprintf(w, `{"auth": {"client_token": "t", "lease_duration": %d}}`, seconds.token)
				case "/v1/db/creds":
					_, _ = fmt.Fprintf(w, `{"lease_id": "l", "lease_duration": %d, "data": {"n": %d}}`, seconds.lease, issued.Add(1))
				}
			}))
			t.Cleanup(server.Close)
			var n *fxconf.Live[int]
			app := fxtest.Start(t, func(*fxconf.Config) fx.Option { return fxconf.Bind[int]("n") }, fxtest.Populate(&n), fxtest.Config(vault.Stores()),
				fxtest.Config(fxconf.Meta(`{"stores": [{"type": "vault", "config": {"host": "127.0.0.1", "port": `+server.URL[len("http://127.0.0.1:"):]+`,
					"auth-backend": "userpass", "user-credentials": {"username": "ada"}, "path": "db/creds"}}]}`)))
			require.NoError(t, app.Config().Reload(t.Context()))
			assert.Equal(t, 1, n.Get(), "a reload takes no new one")
			assert.Eventually(t, func() bool { return n.Get() > 1 }, 30*time.Second, 10*time.Millisecond)
		})
	}
}
