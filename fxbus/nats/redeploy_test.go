package nats_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
)

// gapMaker starts only once a message has been sent while its predecessor is stopped.
type gapMaker struct{ start func() }

func (g *gapMaker) Start(context.Context) error {
	g.start()
	return nil
}

func TestMessagesFromAnotherProcessWaitForAnEntryWithoutOverlap(t *testing.T) {
	url := fmt.Sprintf(`fxkit.bus.nats.url = "nats://%s"`+"\n", natstest.Start(t, "").Addr())
	ask, topic := fxbus.NewEndpoint[int, int]("ask"), fxbus.NewTopic[int]("told")
	var (
		remote  *fxbus.Bus
		heard   atomic.Int32
		callers sync.WaitGroup
	)
	fxtest.Start(t, func(*fxconf.Config) fx.Option { return nats.Module() }, fxtest.Text(url), fxtest.Populate(&remote))
	newGapMaker := func(version int) *gapMaker {
		return &gapMaker{func() {
			if version == 1 {
				return
			}
			callers.Go(func() {
				_, err := ask.Call(t.Context(), remote, 0)
				assert.NoError(t, err)
			})
			assert.NoError(t, topic.Publish(t.Context(), remote, 0)) // the first waits for the server
		}}
	}
	handlers := func(*gapMaker) []fxbus.Handler {
		return []fxbus.Handler{
			ask.Handler(func(context.Context, int) (int, error) { return 0, nil }),
			topic.Handler(func(context.Context, int) error { heard.Add(1); return nil }),
		}
	}
	text := url + `"registry:live" {config.redeploy = true, g {main = Gap, overlap = false}}, g = `
	a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		return fx.Options(nats.Module(), fxregistry.Module(conf, fxregistry.Define("Gap", newGapMaker, fxregistry.Config[int](), fxregistry.Supervise(fxbus.Subscribes(handlers)))))
	}, fxtest.Text(text+"1"))
	require.Eventually(t, func() bool { // its subscriptions are on their way to the server
		_, err := ask.Call(t.Context(), remote, 0)
		return err == nil
	}, 20*time.Second, time.Millisecond)
	require.True(t, a.Supervisor().Readiness(t.Context()).OK) // which waits for the server to have them all
	a.Reconfigure(text + "2")
	callers.Wait()
	assert.Eventually(t, func() bool { return heard.Load() == 1 }, 20*time.Second, time.Millisecond)
}
