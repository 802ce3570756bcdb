//go:build integration

package main

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/realtest"
)

func TestTwoApplicationsShareALoginThroughRedis(t *testing.T) {
	redis := realtest.Redis(t)
	opts := []fxtest.Option{fxtest.Env("MODULES", "redis"), fxtest.Env("REDIS_URL", "redis://"+redis.Addr())}
	one, two := start(t, opts...), start(t, opts...)
	desk := func(app *fxtest.App, cookie string) int { return app.Send("GET", "/private/", "", cookie).StatusCode }

	cookie := signIn(t, one, "username=ada&password=lovelace")
	assert.Equal(t, http.StatusOK, desk(two, cookie))
	two.Send("POST", "/logout", "", cookie)
	assert.Equal(t, http.StatusFound, desk(one, cookie))

	cookie = signIn(t, one, "username=ada&password=lovelace")
	redis.Down()
	assert.Equal(t, http.StatusServiceUnavailable, desk(two, cookie))
	assert.Equal(t, http.StatusServiceUnavailable, two.Send("POST", "/login", "username=ada&password=lovelace", form).StatusCode)
	assert.False(t, two.Supervisor().Readiness(t.Context()).OK)
	assert.ErrorContains(t, fxtest.New(t, compose, append(opts, fxtest.Resources(files), fxtest.Config(randomSecret()))...).TryStart(), "no answer from Redis at "+redis.Addr())
	redis.Up()
	require.Eventually(t, func() bool { return desk(two, cookie) == http.StatusFound }, 30*time.Second, 50*time.Millisecond)
}
