package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/fxkit/fxkit/fxtest"
)

func TestALineReachesTheRoomOverTheBridge(t *testing.T) {
	var lines fxtest.Recording[Line]
	app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Record(said, &lines), fxtest.CheckLeaks())
	assert.Contains(t, app.Send("GET", "/", "").Text, "<title>Chat</title>")
	assert.Equal(t, "o\n", app.Send("POST", "/eventbus/0/s/xhr", "").Text)
	app.Send("POST", "/eventbus/0/s/xhr_send", `["{\"type\": \"send\", \"address\": \"chat.say\", \"body\": {\"name\": \"a\", \"text\": \"hi\"}}"]`)
	assert.Equal(t, []Line{{"a", "hi"}}, lines.Await(t, 1))
}
