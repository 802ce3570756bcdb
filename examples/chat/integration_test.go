//go:build integration

package main

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxtest"
)

func TestTheRealClientsOverEachTransport(t *testing.T) {
	for _, transport := range []string{"websocket", "xhr-streaming", "xhr-polling", "eventsource"} {
		t.Run(transport, func(t *testing.T) {
			var bus *fxbus.Bus
			app := fxtest.Start(t, compose, fxtest.Resources(files), fxtest.Populate(&bus),
				fxtest.Text(`bridge { inbound += {address = test.relay}, outbound += {address = test.screen, calls = true} }`),
				fxtest.Stub(fxbus.NewEndpoint[int, int]("test.relay"), func(ctx context.Context, n int) (int, error) {
					return fxbus.NewEndpoint[int, int]("test.screen").Call(ctx, bus, n)
				}))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			node := exec.CommandContext(ctx, "node", "testdata/clients.js", app.URL()+"/eventbus", transport)
			node.Env = append(os.Environ(), "NODE_PATH=../../internal/tools/node/node_modules", "NODE_NO_WARNINGS=1")
			out, err := node.CombinedOutput()
			require.NoError(t, err, "%s", out)
			assert.Equal(t, "open "+transport+"\nintact 160\nheard node\nhistory true\nrefused Say something, and keep it short.\ncalled back 42\npublish access_denied\n", string(out))
		})
	}
}
