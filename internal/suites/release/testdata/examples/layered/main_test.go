package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxtest"
)

func TestEveryEnvironmentIsValid(t *testing.T) {
	fxtest.ValidateEnvironments(t, compose, fxtest.Resources(files), fxtest.Env("DB_PASSWORD", "x"))
}

func TestProductionFollowsTheLocalFile(t *testing.T) {
	t.Chdir(t.TempDir())
	app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Config(fxconf.Environment("prod")), fxtest.Env("DB_PASSWORD", "x"))
	_, body := app.Get("/")
	assert.JSONEq(t, `{"greeting": "Welcome to Teashop", "timeout": "2s", "maxCart": "64KiB", "stage": "prod", "store": "db.internal:5432"}`, body)

	require.NoError(t, os.WriteFile("local.yaml", []byte("shop: {greeting: Hi}"), 0o600))
	require.NoError(t, app.Config().Reload(t.Context()))
	_, body = app.Get("/")
	assert.Contains(t, body, `"greeting":"Hi"`)
}
