//go:build soak

package main

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

func TestSoakUnderRedeployments(t *testing.T) {
	const redeployments = 1000
	// Nothing is logged, since fxtest's record of the log would grow.
	base := original + "fxkit.log.rootLogger = off\n"
	var bus *fxbus.Bus
	a := fxtest.Start(t, compose, fxtest.Text(base), fxtest.Populate(&bus), fxtest.CheckLeaks())
	load := proctest.StartLoad(t, a.URL()+"/stock", 0)
	var (
		callers sync.WaitGroup
		calls   atomic.Int64
	)
	calling, stop := context.WithCancel(t.Context())
	for range 2 {
		callers.Go(func() {
			for calling.Err() == nil && !t.Failed() {
				_, err := askStock.Call(t.Context(), bus, "tea")
				assert.NoError(t, err)
				calls.Add(1)
			}
		})
	}

	var samples []proctest.Usage
	for i := range redeployments {
		name, fails := fmt.Sprint("depot", i), i%3 == 2
		if fails {
			name = "offline"
		}
		text := strings.Replace(base, "= north", "= "+name, 1) + fmt.Sprintf(`"registry:components".store.overlap = %t`, i/50%2 == 0)
		if i%5 == 0 {
			text = strings.Replace(text, "stocktaker.main = Stocktaker", "", 1)
		}
		_, err := a.TryReconfigure(text)
		require.Equal(t, fails, err != nil, err)
		load.Await(1)
		if i%10 == 0 {
			samples = append(samples, proctest.OwnUsage(t))
		}
	}
	stop()
	callers.Wait()
	load.Stop()
	t.Logf("%d requests and %d calls", load.Done(), calls.Load())
	proctest.AssertFlat(t, samples, proctest.Usage{Goroutines: 6, Descriptors: 2, Heap: 128 << 10})
}
