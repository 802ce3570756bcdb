package main

import (
	"net/http"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxtest"
)

func TestRoutes(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Set("accessing-configuration-route.content", "Hi"))
	for path, want := range map[string]string{"/hello": "Hello world!", "/config": "Hi"} {
		status, body := app.Get(path)
		assert.Equal(t, http.StatusOK, status)
		assert.Equal(t, want, body)
	}
}

func TestItLinksNoIntegration(t *testing.T) {
	packages, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	require.Contains(t, string(packages), "github.com/gin-gonic/gin")
	assert.NotRegexp(t, `consul|vault|nats|redis|prometheus|opentelemetry|testify`, string(packages))
}
