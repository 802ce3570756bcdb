package main

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxtest"
)

// startBoth starts an inventory, and a front that has been told where that is.
func startBoth(t *testing.T, opts ...fxtest.Option) (front, inventory *fxtest.App) {
	opts = append(opts, fxtest.Config(sources()...))
	inventory = fxtest.Start(t, compose, opts...)
	return fxtest.Start(t, compose, append(opts, fxtest.Env("PORT", inventory.URL()[len("http://127.0.0.1:"):]))...), inventory
}

func TestTheFrontAsksTheInventory(t *testing.T) {
	front, inventory := startBoth(t, fxtest.CheckLeaks())
	assert.JSONEq(t, `{"name": "tea", "price": 450, "inStock": 12}`, front.Send("GET", "/products/tea", "").Text)
	assert.Equal(t, http.StatusNotFound, front.Send("GET", "/products/gin", "").StatusCode)
	inventory.Stop()
	assert.Equal(t, http.StatusBadGateway, front.Send("GET", "/products/tea", "").StatusCode)
	assert.Equal(t, http.StatusOK, front.Send("GET", "/alive", "").StatusCode)
}
