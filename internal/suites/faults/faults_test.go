package faults_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxclient"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
	"github.com/fxkit/fxkit/internal/testkit/faulttest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
)

// outside is a service that an application reaches through the proxy.
type outside struct {
	address string
	// start returns the application, and something that works only if the service can be reached now.
	start func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error)
	// vital is set if the application cannot do its work without the service, and so must not be ready.
	vital bool
}

const (
	deadline = 200 * time.Millisecond
	// tolerance is for a busy machine. It is far below the libraries' own timeouts.
	tolerance = 1500 * time.Millisecond
	waitLimit = 30 * time.Second
)

func within(t *testing.T, limit time.Duration, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	began := time.Now()
	err := call(ctx)
	assert.Less(t, time.Since(began), limit+tolerance, "a call returns by its deadline")
	return err
}

// withstands tries each fault on an application of its own. start must ask for fxtest.CheckLeaks.
func withstands(t *testing.T, o outside) {
	for _, fault := range faulttest.Faults() {
		t.Run(string(fault), func(t *testing.T) {
			proxy := faulttest.Start(t, o.address)
			app, call := o.start(t, proxy)
			works := func() bool { return within(t, time.Second, call) == nil && app.Supervisor().Readiness(t.Context()).OK }
			require.Eventually(t, works, waitLimit, 10*time.Millisecond)

			proxy.Set(fault)
			if fault == faulttest.Delay {
				assert.Error(t, within(t, faulttest.Latency/2, call))
				require.Eventually(t, works, waitLimit, 10*time.Millisecond, "slow is not down")
			} else {
				assert.Error(t, within(t, deadline, call))
				assert.Error(t, within(t, deadline, call))
				assert.Equal(t, !o.vital, app.Supervisor().Readiness(t.Context()).OK)
			}

			proxy.Set(faulttest.None)
			require.Eventually(t, works, waitLimit, 10*time.Millisecond, "it recovers by itself")
			app.Stop()
			assert.Eventually(t, func() bool { return proxy.Open() == 0 }, waitLimit, 10*time.Millisecond, "no connection is left")
		})
	}
}

func only(options ...fx.Option) func(*fxconf.Config) fx.Option {
	return func(*fxconf.Config) fx.Option { return fx.Options(options...) }
}

func TestTheClient(t *testing.T) {
	cert := certtest.New(t, "stock")
	for _, version := range []int{1, 2} {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = fmt.Fprint(w, r.ProtoMajor) }))
		server.TLS, server.EnableHTTP2 = cert.Server(), version == 2
		server.Config.ErrorLog = quiet()
		server.StartTLS()
		t.Run(fmt.Sprint("HTTP", version), func(t *testing.T) {
			defer server.Close()
			withstands(t, outside{address: server.Listener.Addr().String(), start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
				var in struct {
					fx.In
					Client *http.Client `name:"stock"`
				}
				app := fxtest.Start(t, only(fxclient.Module("stock")), fxtest.Populate(&in), fxtest.CheckLeaks(), fxtest.Text(fmt.Sprintf(
					`stock { retries = 1, serviceLocation {host = "127.0.0.1", port = %d, ssl = true}
					http { pingInterval = 300ms, connectTimeout = 1s, pemTrustOptions.certValues = [%q] } }`, proxy.Port(), cert.CertPEM)))
				return app, func(ctx context.Context) error {
					got, err := fxclient.Get[int](ctx, in.Client, "/")
					assert.True(t, err != nil || got == version)
					return err
				}
			}})
		})
	}
}

func TestNATS(t *testing.T) {
	server, echo := natstest.Start(t, ""), fxbus.NewEndpoint[string, string]("echo")
	fxtest.Start(t, only(nats.Module()), fxtest.Set("fxkit.bus.nats.url", server.ClientURL()),
		fxtest.Stub(echo, func(context.Context, string) (string, error) { return "", nil }))
	withstands(t, outside{address: server.Addr().String(), vital: true, start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var bus *fxbus.Bus
		app := fxtest.Start(t, only(nats.Module()), fxtest.Populate(&bus), fxtest.CheckLeaks(),
			fxtest.Text(`fxkit.bus.nats { url = "nats://`+proxy.Addr()+`", reconnectWait = 20ms, pingInterval = 300ms, connectTimeout = 700ms }`))
		return app, func(ctx context.Context) error {
			_, err := echo.Call(ctx, bus, "")
			return err
		}
	}})
}

func TestJWKS(t *testing.T) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	var id atomic.Int32 // each call rotates the key's id, and so needs a fetch
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": "%d", "x": %q}]}`, id.Load(), base64.RawURLEncoding.EncodeToString(public))
	}))
	defer server.Close()
	withstands(t, outside{address: server.Listener.Addr().String(), start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var provider *auth.JWT
		app := fxtest.Start(t, func(conf *fxconf.Config) fx.Option { return fxregistry.Module(conf, auth.Definitions()) }, fxtest.Populate(&provider), fxtest.CheckLeaks(),
			fxtest.Text(`"registry:auth".jwt.main = fxkit.JWT, jwt { algorithms = [EdDSA], issuer = i, audience = a, refresh = 1ns, jwks = "http://`+proxy.Addr()+`" }`))
		return app, func(ctx context.Context) error {
			token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{"sub": "ada", "iss": "i", "aud": "a", "exp": time.Now().Add(time.Hour).Unix()})
			token.Header["kid"] = fmt.Sprint(id.Add(1))
			signed, err := token.SignedString(private)
			require.NoError(t, err)
			_, err = provider.Authenticate(ctx, auth.Credentials{Token: fxconf.NewSecret(signed)})
			return err
		}
	}})
}

func TestOTLP(t *testing.T) {
	t.Setenv("OTEL_BSP_SCHEDULE_DELAY", "5")
	collector := otlptest.Start(t)
	withstands(t, outside{address: strings.TrimPrefix(collector.URL, "http://"), start: func(t *testing.T, proxy *faulttest.Proxy) (*fxtest.App, func(context.Context) error) {
		var tracers trace.TracerProvider
		app := fxtest.Start(t, only(telemetry.Module()), fxtest.Populate(&tracers), fxtest.CheckLeaks(),
			fxtest.Env("OTEL_EXPORTER_OTLP_ENDPOINT", "http://"+proxy.Addr()), fxtest.Env("OTEL_EXPORTER_OTLP_TIMEOUT", "500"))
		return app, func(ctx context.Context) error {
			_, span := tracers.Tracer("test").Start(ctx, "work")
			span.End()
			return until(ctx, func() bool { return len(collector.Chain(span.SpanContext().TraceID().String(), "")) > 0 })
		}
	}})
}

func until(ctx context.Context, done func() bool) error {
	for ctx.Err() == nil && !done() {
		time.Sleep(time.Millisecond)
	}
	return ctx.Err()
}

func quiet() *log.Logger { return log.New(io.Discard, "", 0) }
