package telemetry_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/app/telemetry"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/certtest"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestTheVariablesOfTheSpecification(t *testing.T) {
	var seen atomic.Value
	cert, dir := certtest.New(t, "collector"), t.TempDir()
	collector := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen.Store(r.URL.Path + " " + r.Header.Get("Content-Type"))
		if r.Header.Get("Content-Type") == "application/grpc" {
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
			_, _ = w.Write(make([]byte, 5)) // an empty message
		}
	}))
	collector.TLS, collector.EnableHTTP2 = cert.Server(), true
	collector.TLS.ClientAuth, collector.TLS.ClientCAs = tls.RequireAndVerifyClientCert, cert.Pool
	collector.StartTLS()
	defer collector.Close()
	for name, text := range map[string]string{"cert": cert.CertPEM, "key": cert.KeyPEM} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for setting, want := range map[string]string{
		"OTEL_SDK_DISABLED=false":                      "/v1/traces application/x-protobuf",
		"OTEL_SDK_DISABLED=TRUE":                       "",
		"OTEL_TRACES_EXPORTER=none":                    "",
		"OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=http/json": "/v1/traces application/json",
		"OTEL_EXPORTER_OTLP_PROTOCOL=grpc":             "/opentelemetry.proto.collector.trace.v1.TraceService/Export application/grpc",
		"OTEL_EXPORTER_OTLP_PROTOCOL=thrift":           "/v1/traces application/x-protobuf",
	} {
		seen.Store("")
		name, value, _ := strings.Cut(setting, "=")
		var tracers trace.TracerProvider
		app := fxtest.Start(t, func(*fxconf.Config) fx.Option { return telemetry.Module() }, fxtest.Populate(&tracers), fxtest.CheckLeaks(), fxtest.Config(
			fxconf.Env(name, value), fxconf.Env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL), fxconf.Env("OTEL_EXPORTER_OTLP_CERTIFICATE", dir+"/cert"),
			fxconf.Env("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE", dir+"/cert"), fxconf.Env("OTEL_EXPORTER_OTLP_CLIENT_KEY", dir+"/key")))
		_, span := tracers.Tracer("test").Start(t.Context(), "work")
		span.End()
		app.Stop()
		assert.Equal(t, want, seen.Load(), setting)
		assert.Equal(t, value == "thrift", len(app.Logged("is ignored")) > 0)
	}
}

func TestHTTPSpansHaveTheConventionsAttributes(t *testing.T) {
	collector := otlptest.Start(t)
	app := backend(t)(fxtest.Env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL), fxtest.Env("OTEL_RESOURCE_ATTRIBUTES", "service.name=the%20shop"))
	app.Send("GET", "/items/7?token=x", "", otlptest.TraceParent, "Host: shop.example", "User-Agent: curl")
	app.Send("BREW", "/tea", "")
	app.Stop()
	assert.Equal(t, "the shop: GET /items/:id", collector.Chain(otlptest.TraceID, otlptest.SpanID)[0])
	assert.Equal(t, map[string]string{
		"http.request.method": "GET", "http.route": "/items/:id", "http.response.status_code": "200", "url.path": "/items/7", "url.scheme": "http",
		"server.address": "shop.example", "server.port": "80", "client.address": "127.0.0.1", "network.peer.address": "127.0.0.1",
		"network.protocol.version": "1.1", "user_agent.original": "curl",
	}, collector.Attributes("GET /items/:id"))
	assert.Subset(t, collector.Attributes("HTTP /*"), map[string]string{"http.request.method": "_OTHER", "http.request.method_original": "BREW"})
	client := collector.Attributes("GET echo")
	assert.Equal(t, fmt.Sprintf("http://%s:%s/7", client["server.address"], client["server.port"]), client["url.full"])
}

func TestAClientThatHangsUpIsCountedAs499(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	app := fxtest.Start(t, compose, fxtest.Text("adminServer.http.port = 0"), fxtest.With(fxserver.Provide("apiServer", func() fxserver.Route {
		return fxserver.Route{Path: "/wait", Handler: fxserver.Handle(func(c *gin.Context) error {
			leave()
			<-c.Request.Context().Done()
			return c.Request.Context().Err()
		})}
	})))
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, app.URL()+"/wait", nil)
	require.NoError(t, err)
	_, err = app.Client().Do(req) //nolint:bodyclose // there is no response
	require.ErrorIs(t, err, context.Canceled)
	assert.Eventually(t, func() bool {
		_, text := proctest.Get(app.Client(), app.Server(admin.Server).URL()+"/metrics")
		return strings.Contains(text, `route="/wait",server="apiServer",status="499"`)
	}, time.Minute, 10*time.Millisecond)
}

func TestAnUploadThatBreaksOffIsCountedAs499(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Text("adminServer.http.port = 0"), fxtest.With(fxserver.Provide("apiServer", func() fxserver.Route {
		return fxserver.Route{Path: "/up", Handler: fxserver.Handle(func(c *gin.Context) error {
			_, err := io.ReadAll(c.Request.Body)
			return err
		})}
	})))
	conn, err := net.Dial("tcp", strings.TrimPrefix(app.URL(), "http://"))
	require.NoError(t, err)
	_, err = io.WriteString(conn, "POST /up HTTP/1.1\r\nHost: shop\r\nContent-Length: 100\r\n\r\npart")
	require.NoError(t, errors.Join(err, conn.Close()))
	assert.Eventually(t, func() bool {
		_, text := proctest.Get(app.Client(), app.Server(admin.Server).URL()+"/metrics")
		return strings.Contains(text, `route="/up",server="apiServer",status="499"`)
	}, 20*time.Second, 10*time.Millisecond)
}

func TestVariablesThatCannotApplyDoNotFailTheStart(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Config(fxconf.Env("OTEL_PROPAGATORS", "TraceContext,xray,"),
		fxconf.Env("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:1"), fxconf.Env("OTEL_EXPORTER_OTLP_CERTIFICATE", "missing.pem")))
	assert.Len(t, app.Logged("xray"), 1)
}
