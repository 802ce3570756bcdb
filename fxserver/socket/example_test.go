package socket_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/coder/websocket"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/socket"
)

func ExampleWebSocket() {
	shout := socket.PerMessage(socket.Plain, func(_ context.Context, m socket.Message) error {
		return m.Reply(strings.ToUpper(string(m.Data)))
	})
	route := func() (fxserver.Route, error) {
		handler, err := socket.WebSocket(shout, socket.Config{})
		return fxserver.Route{Path: "/shout", Handler: handler}, err
	}
	ctx := context.Background()
	conf, err := fxconf.Load(ctx, fxconf.SetText("apiServer.http", `{"host": "127.0.0.1", "port": 0}`))
	if err != nil {
		log.Panic(err)
	}
	var server *fxserver.Server
	app := fx.New(fx.NopLogger, fxconf.Module(conf), service.Module(), fxserver.Module("apiServer"), fxserver.Provide("apiServer", route), fx.Populate(&server))
	if err := app.Start(ctx); err != nil {
		log.Panic(err)
	}
	defer func() { _ = app.Stop(ctx) }()

	client, _, err := websocket.Dial(ctx, server.URL()+"/shout", nil) //nolint:bodyclose // the connection owns it
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = client.CloseNow() }()
	_ = client.Write(ctx, websocket.MessageText, []byte("hello"))
	_, reply, err := client.Read(ctx)
	fmt.Println(string(reply), err)
	// Output: HELLO <nil>
}
