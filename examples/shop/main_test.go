package main

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/app/admin"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// startBoth starts an inventory, and a front that has been told where that is.
func startBoth(t *testing.T, opts ...fxtest.Option) (front, inventory *fxtest.App) {
	opts = append(opts, fxtest.Config(sources()))
	inventory = fxtest.Start(t, compose, append(opts, fxtest.Set("fxkit.telemetry.serviceName", "inventory"))...)
	return fxtest.Start(t, compose, append(opts, fxtest.Set("fxkit.telemetry.serviceName", "front"), fxtest.Env("PORT", inventory.URL()[len("http://127.0.0.1:"):]))...), inventory
}

func TestTheFrontAsksTheInventory(t *testing.T) {
	front, inventory := startBoth(t, fxtest.CheckLeaks())
	assert.JSONEq(t, `{"name": "tea", "price": 450, "inStock": 12}`, front.Send("GET", "/products/tea", "").Text)
	assert.Equal(t, http.StatusNotFound, front.Send("GET", "/products/gin", "").StatusCode)
	inventory.Stop()
	assert.Equal(t, http.StatusBadGateway, front.Send("GET", "/products/tea", "").StatusCode)
	assert.Equal(t, http.StatusOK, front.Send("GET", "/alive", "").StatusCode)
}

func TestOneTraceCoversBothServices(t *testing.T) {
	collector := otlptest.Start(t)
	front, inventory := startBoth(t, fxtest.Env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL))
	front.Send("GET", "/products/tea", "", otlptest.TraceParent)
	front.Stop()
	inventory.Stop()
	assert.Equal(t, []string{
		"front: GET /products/:name", "front: GET inventory",
		"inventory: GET /stock/:item", "inventory: send shelves.count", "inventory: process shelves.count",
	}, collector.Chain(otlptest.TraceID, otlptest.SpanID))
}

func TestOnlyHealthIsPublic(t *testing.T) {
	front, _ := startBoth(t, fxtest.Env("ADMIN_PORT", "0"), fxtest.Set("adminServer.pprof", true))
	for _, path := range []string{"/", "/metrics", "/config", "/routes", "/graph", "/debug/pprof", "/alive", "/ready"} {
		status, _ := proctest.Get(front.Client(), front.Server(admin.Server).URL()+path)
		assert.Equal(t, http.StatusOK, status, path)
		status, body := front.Get(path)
		assert.True(t, status == http.StatusNotFound || body == `{"status":"up"}`, "%s: %s", path, body)
	}
}
