package main

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxtest"
)

const form = "Content-Type: application/x-www-form-urlencoded"

func start(t *testing.T, opts ...fxtest.Option) *fxtest.App {
	return fxtest.Start(t, compose, append(opts, fxtest.Resources(files), fxtest.Config(randomSecret()))...)
}

func signIn(t *testing.T, app *fxtest.App, credentials string) (cookieHeader string) {
	res := app.Send("POST", "/login", credentials, form)
	require.Equal(t, "/private/", res.Header.Get("Location"))
	return "Cookie: fxkit_session=" + res.Cookies()[0].Value
}

func TestThePortal(t *testing.T) {
	app := start(t)
	assert.Equal(t, "/loginpage", app.Send("GET", "/private/", "").Header.Get("Location"))
	assert.Equal(t, http.StatusForbidden, app.Send("POST", "/login", "username=ada&password=lovelace", form, "Origin: https://other.example").StatusCode)

	cookie := signIn(t, app, "username=grace&password=hopper")
	assert.Contains(t, app.Send("GET", "/private/", "", cookie).Text, "Hello, grace")
	assert.Equal(t, http.StatusForbidden, app.Send("GET", "/private/admin", "", cookie).StatusCode)
	assert.Equal(t, http.StatusUnauthorized, app.Send("GET", "/api/me", "", cookie).StatusCode)

	var issued struct {
		Token string `json:"access_token"`
	}
	require.NoError(t, json.Unmarshal([]byte(app.Send("POST", "/private/token", "", cookie).Text), &issued))
	assert.JSONEq(t, `{"name": "grace", "authorities": ["staff"]}`, app.Send("GET", "/api/me", "", "Authorization: Bearer "+issued.Token).Text)

	app.Send("POST", "/logout", "", cookie)
	assert.Equal(t, http.StatusFound, app.Send("GET", "/private/", "", cookie).StatusCode)
}
