//go:build integration

package redis_test

import (
	"testing"
	"time"

	client "github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver/session/redis"
	"github.com/fxkit/fxkit/fxserver/session/sessiontest"
	"github.com/fxkit/fxkit/internal/realtest"
)

func TestTheStoreAndItsFormat(t *testing.T) {
	c := client.NewClient(&client.Options{Addr: realtest.Redis(t).Addr()})
	defer func() { _ = c.Close() }()
	store := redis.New(c, "s:")
	sessiontest.Run(t, sessiontest.Fixture{Store: store})

	require.NoError(t, c.HSet(t.Context(), "s:old", "v", "1", "d:cart", `["tea"]`).Err())
	values, err := store.Load(t.Context(), "old", time.Hour)
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"cart": `["tea"]`}, values)

	require.NoError(t, c.HSet(t.Context(), "s:later", "v", "2").Err())
	_, err = store.Load(t.Context(), "later", time.Hour)
	assert.ErrorContains(t, err, `version "2"`)
}
