package main

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
)

func checkRoutes(t *testing.T, app *fxtest.App) {
	for path, want := range map[string]string{
		"/random/10": `^200 \d$`, "/random/0": "^400 .*above 0", "/random/ten": "^400 ", "/random/99999999999999999999": "^400 ",
		"/date-time/gmt-timer": `^200 \d{4}-.*Z\[GMT\]$`, "/date-time/cest-timer": `^200 .*\+0[12]:00\[Europe/Warsaw\]$`, "/date-time/egg": "^400 ",
	} {
		status, body := app.Get(path)
		assert.Regexp(t, want, fmt.Sprint(status, " ", body))
	}
}

func TestInOneProcess(t *testing.T) {
	app := fxtest.Start(t, compose, fxtest.Resources(files))
	app.AssertStartsBefore("random-generator", "apiServer")
	checkRoutes(t, app)
}

func TestAsTwoApplications(t *testing.T) {
	url := fxtest.Env("NATS_URL", natstest.Start(t, "").ClientURL())
	fxtest.Start(t, compose, fxtest.Resources(files), url)
	front := fxtest.Start(t, compose, fxtest.Resources(files), url, fxtest.Env("MODULES", "front"))
	for _, s := range front.Supervisor().Snapshot() {
		assert.NotRegexp(t, "timer|generator", s.Name)
	}
	checkRoutes(t, front)
}
