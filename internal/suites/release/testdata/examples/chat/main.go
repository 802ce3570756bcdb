// Chat is a page that talks to the bus over the bridge. Open http://127.0.0.1:8080/ in two windows.
package main

import (
	"context"
	"embed"
	"net/http"
	"slices"
	"strings"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/filters"
	"github.com/fxkit/fxkit/fxserver/socket"
)

//go:embed resources
var files embed.FS

func main() { app.Main(compose, app.Resources(files)) }

func compose(conf *fxconf.Config) fx.Option {
	return fx.Options(
		fxregistry.Module(conf, socket.Definitions(), filters.Definitions(),
			fxregistry.Define("chat.Room", NewRoom, fxbus.Serve(ChatBus(), fxbus.OneAtATime()))),
		fxserver.Module("apiServer"),
	)
}

//go:generate go tool fxbusgen Chat

type Chat interface {
	Say(ctx context.Context, line Line) error    //fxbus:address chat.say
	History(ctx context.Context) ([]Line, error) //fxbus:address chat.history
}

type Line struct {
	Name string `json:"name"`
	Text string `json:"text"`
}

var said = fxbus.NewTopic[Line]("chat.said")

// Room needs no lock, since the bus gives it one message at a time.
type Room struct {
	bus   *fxbus.Bus
	lines []Line
}

func NewRoom(bus *fxbus.Bus) *Room { return &Room{bus: bus, lines: []Line{}} }

func (r *Room) Say(ctx context.Context, line Line) error {
	const maxName, maxText, kept = 40, 1000, 50
	if strings.TrimSpace(line.Text) == "" || len(line.Text) > maxText || len(line.Name) > maxName {
		return fxserver.Errorf(http.StatusBadRequest, "Say something, and keep it short.")
	}
	r.lines = append(r.lines[max(0, len(r.lines)+1-kept):], line)
	return said.Publish(ctx, r.bus, line)
}

func (r *Room) History(context.Context) ([]Line, error) { return slices.Clone(r.lines), nil }
