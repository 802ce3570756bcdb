//go:build soak

package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/internal/testkit/otlptest"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

var soakTime = flag.Duration("soak", 3*time.Minute, "how long the load lasts, at most 50m")

func TestSoakUnderReloadsAndCrashes(t *testing.T) {
	file := filepath.Join(t.TempDir(), "live.conf")
	write := func(text string) {
		require.NoError(t, os.WriteFile(file+".new", []byte("auditor.schedule = every 10ms\n"+text), 0o600))
		require.NoError(t, os.Rename(file+".new", file))
	}
	write("")
	p := proctest.Start(t, []string{"PORT=" + proctest.FreePorts(t, 1)[0], "ADMIN_PORT=0", "OTEL_EXPORTER_OTLP_ENDPOINT=" + otlptest.Start(t).URL}, proctest.Build(t),
		"-conf", `{"stores": [{"type": "file", "config": {"path": "`+file+`"}}]}`, "--set", "adminServer.pprof=true",
		"--set", "fxkit.telemetry.sampleRatio=0.001", "--set", "registry:components.auditor.restart.maxBackoff=100ms")
	admin, api := p.Await(`component=adminServer .*url=(\S+)`), p.Await(`component=apiServer .*url=(\S+)`)
	load := proctest.StartLoad(t, api+"/products/tea", time.Millisecond)
	get := func(url string) string {
		status, body := proctest.Get(http.DefaultClient, url)
		require.Equal(t, http.StatusOK, status, body)
		return body
	}
	until := func(url, want string) {
		for began := time.Now(); !strings.Contains(get(url), want); time.Sleep(10 * time.Millisecond) {
			require.Less(t, time.Since(began), 30*time.Second, "%s has no %s", url, want)
		}
	}
	metric := func(name string) float64 {
		value, err := strconv.ParseFloat(regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + ` (.*)`).FindStringSubmatch(get(admin + "/metrics"))[1], 64)
		require.NoError(t, err)
		return value
	}
	var samples []proctest.Usage
	for began, round := time.Now(), 1; time.Since(began) < min(*soakTime, 50*time.Minute) && !t.Failed(); round++ {
		write(fmt.Sprintf("front.prices.tea = %d, apiServer.appendRoutes = [{id = alive, urlPath = /round%[1]d}]", round))
		until(admin+"/routes", fmt.Sprintf(`"/round%d"`, round))
		write([]string{"front.prices.tea = -1", "front {", "apiServer.appendRoutes = [{id = gone, urlPath = /x}]"}[round%3])
		until(admin+"/metrics", "\nfxkit_config_last_reload_successful 0")
		require.Contains(t, get(api+"/products/tea"), fmt.Sprintf(`"price":%d,`, round))
		write("auditor.item = gin")
		p.Signal(syscall.SIGHUP)
		until(admin+"/ready", `"degraded"`)
		write("")
		until(admin+"/config?q=auditor.item", `"value": "tea"`)
		get(admin)
		get(admin + "/debug/pprof/heap?gc=1")
		// A second collection empties the pools.
		heap, err := strconv.ParseFloat(regexp.MustCompile(`# HeapAlloc = (\d+)`).FindStringSubmatch(get(admin + "/debug/pprof/heap?debug=1&gc=1"))[1], 64)
		require.NoError(t, err)
		samples = append(samples, proctest.Usage{Goroutines: metric("go_goroutines"), Descriptors: metric("process_open_fds"), Heap: heap})
	}
	load.Stop()
	t.Logf("%d requests, %.0f reloads and %.0f refused, %.0f restarts", load.Done(), metric(`fxkit_config_reloads_total{outcome="ok"}`),
		metric(`fxkit_config_reloads_total{outcome="error"}`), metric(`fxkit_service_restarts_total{service="auditor"}`))
	assert.GreaterOrEqual(t, metric(`fxkit_config_reloads_total{outcome="error"}`), float64(len(samples)))
	proctest.AssertFlat(t, samples, proctest.Usage{Goroutines: 6, Descriptors: 4, Heap: 256 << 10}) // two connections more or less
	p.Signal(syscall.SIGTERM)
	status, _ := p.Wait()
	assert.Equal(t, 0, status)
}

func TestSoakAThousandStartsAndStops(t *testing.T) {
	file := filepath.Join(t.TempDir(), "watched.json")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	port, client := proctest.FreePorts(t, 1)[0], &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	var samples []proctest.Usage
	for range 1000 {
		var log strings.Builder
		once := app.AfterListen(func(_ context.Context, in struct {
			fx.In
			Server *fxserver.Server
			Stop   fx.Shutdowner
		}) error {
			status, body := proctest.Get(client, in.Server.URL()+"/products/tea")
			assert.Equal(t, http.StatusOK, status, body)
			return in.Stop.Shutdown()
		})
		status := app.Run(t.Context(), func(conf *fxconf.Config) fx.Option { return fx.Options(compose(conf), once) },
			[]string{"-conf", `{"stores": [{"type": "file", "config": {"path": "` + file + `"}}]}`},
			app.Config(sources(), fxconf.Env("PORT", port), fxconf.Env("ADMIN_PORT", "0")), app.Output(io.Discard, &log))
		require.Equal(t, 0, status, log.String())
		samples = append(samples, proctest.OwnUsage(t))
	}
	proctest.AssertFlat(t, samples, proctest.Usage{Heap: 64 << 10})
}

func TestSoakASignalAtAnyMomentOfTheStart(t *testing.T) {
	binary, random := proctest.Build(t), rand.New(rand.NewPCG(1, 2))
	start := func() *proctest.Process {
		return proctest.Start(t, []string{"PORT=" + proctest.FreePorts(t, 1)[0], "ADMIN_PORT=0"}, binary)
	}
	var took []time.Duration
	outcomes := map[string]int{}
	for round := range 510 {
		began, p := time.Now(), start()
		if round < 10 {
			p.Await("msg=started")
			took = append(took, time.Since(began))
		} else {
			time.Sleep(time.Duration(random.Int64N(int64(slices.Max(took[5:])))))
		}
		p.Signal([]os.Signal{syscall.SIGTERM, syscall.SIGINT}[round%2])
		switch status, log := p.Wait(); {
		case status == -1 && log == "": // package app's tests show that main is ready for a signal before it reads anything
			outcomes["ended by the signal, before main"]++
		case status != 0 || strings.Contains(log, "level=ERROR") || strings.Contains(log, "level=WARN"):
			t.Fatalf("status %d:\n%s", status, log)
		case strings.Contains(log, "msg=started"):
			outcomes["stopped"]++
		default:
			outcomes["start cancelled"]++
		}
	}
	t.Log(outcomes)
	assert.Positive(t, outcomes["start cancelled"])
}
