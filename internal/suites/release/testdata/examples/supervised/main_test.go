package main

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxtest"
)

func TestTheMailerComesBackAfterACrash(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.MayFail("mailer"), fxtest.CheckLeaks())
	app.AssertStartsBefore("prices", "quoter")
	app.AssertStartsBefore("store", "report")

	assert.JSONEq(t, `{"order": 1, "price": 6}`, app.Send(http.MethodPost, "/orders/poison", "").Text)
	assert.JSONEq(t, `{"order": 2, "price": 3}`, app.Send(http.MethodPost, "/orders/tea", "").Text)
	require.Eventually(t, func() bool { return len(app.Logged("item=tea")) == 1 }, time.Minute, time.Millisecond)
	_, services := app.Get("/services")
	assert.Contains(t, services, "mailer: running, restarts: 1")
}
