//go:build unix

package app_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/testkit/proctest"
)

// TestMain lets the test binary be the program, in the role that a variable names.
func TestMain(m *testing.M) {
	role := os.Getenv("APP_TEST_ROLE")
	if role == "" {
		os.Exit(m.Run())
	}
	say := func(text string, wait func(context.Context)) func(context.Context) error {
		return func(ctx context.Context) error {
			log.Print(text)
			wait(ctx)
			return ctx.Err()
		}
	}
	// pause holds the program at one place until it has been sent a signal.
	pause := func() {
		signals := make(chan os.Signal, 1)
		signal.Notify(signals, syscall.SIGUSR1)
		fmt.Fprintln(os.Stderr, "paused")
		<-signals
	}
	var opts []app.Option
	if role == "slow store" {
		opts = append(opts, app.Config(fxconf.AddStore(slowStore{})))
	}
	app.Main(only(stub{stop: say("db closed", func(context.Context) {})}.named("db"), map[string]fx.Option{
		"slow start":       stub{start: say("warming up", func(ctx context.Context) { <-ctx.Done() })}.named("slow", service.After("db")),
		"hung stop":        stub{stop: say("hanging", func(context.Context) { time.Sleep(time.Hour) })}.named("hung"),
		"paused stop":      stub{stop: say("stopping", func(context.Context) { pause() })}.named("last"),
		"slow constructor": fx.Invoke(pause),
		"slow store":       fx.Options(),
		"default logger":   fx.Options(fx.Supply(slog.Default().With("app", "shop")), thenStop()),
		"stuck listener": fx.Invoke(func(conf *fxconf.Config) {
			conf.OnReload(func(error) { runtime.Goexit() })
			conf.OnReload(func(error) { pause() })
		}),
		"follower": fx.Options(fxconf.Bind[string]("word"), fx.Invoke(func(word *fxconf.Live[string]) {
			word.OnChange(func(_, now string) { log.Print("the word is ", now) })
		})),
	}[role]), opts...)
}

type slowStore struct{}

func (slowStore) Read(ctx context.Context) ([]fxconf.Document, error) {
	fmt.Fprintln(os.Stderr, "paused")
	<-ctx.Done()
	return nil, ctx.Err()
}

func play(t *testing.T, role string, args ...string) *proctest.Process {
	self, err := os.Executable()
	require.NoError(t, err)
	return proctest.Start(t, []string{"APP_TEST_ROLE=" + role}, self, args...)
}

func TestASignalDuringTheStartCancelsIt(t *testing.T) {
	p := play(t, "slow start")
	p.Await("warming up")
	p.Signal(syscall.SIGINT)
	status, stderr := p.Wait()
	assert.Equal(t, 0, status, stderr)
	assert.Contains(t, stderr, `level=INFO msg="db closed"`, "package log goes through the application's handler")
}

func TestASignalBeforeTheStartEndsCleanly(t *testing.T) {
	for role, signals := range map[string][]os.Signal{"slow store": {syscall.SIGTERM}, "slow constructor": {syscall.SIGTERM, syscall.SIGUSR1}} {
		p := play(t, role)
		p.Await("paused")
		for _, sig := range signals {
			p.Signal(sig)
		}
		status, stderr := p.Wait()
		assert.Equal(t, 0, status, "%s: %s", role, stderr)
	}
}

func TestASignalThatComesTwiceAtOnceCountsOnce(t *testing.T) {
	p := play(t, "paused stop")
	p.Await("msg=started")
	p.Signal(syscall.SIGTERM)
	p.Signal(syscall.SIGINT) // two of a kind might be delivered as one
	p.Await("paused")
	p.Signal(syscall.SIGUSR1)
	status, stderr := p.Wait()
	assert.Equal(t, 0, status, stderr)
}

func TestASecondSignalExitsAtOnce(t *testing.T) {
	p := play(t, "hung stop", "--set", "fxkit.app.gracePeriod=1h")
	p.Await("msg=started")
	p.Signal(syscall.SIGTERM)
	p.Await("hanging")
	time.Sleep(300 * time.Millisecond) // longer than an echo takes; another process knows no fake time
	p.Signal(syscall.SIGTERM)
	status, stderr := p.Wait()
	assert.Equal(t, 1, status)
	assert.Contains(t, stderr, "a second signal")
}

func TestSIGHUPReloads(t *testing.T) {
	file := filepath.Join(t.TempDir(), "word.yaml")
	require.NoError(t, os.WriteFile(file, []byte("word: old"), 0o600))
	p := play(t, "follower", "-conf", `{"watch": false, "stores": [{"type": "file", "config": {"path": "`+file+`"}}]}`)
	p.Await("msg=started")
	require.NoError(t, os.WriteFile(file, []byte("word: new"), 0o600))
	p.Signal(syscall.SIGHUP)
	assert.Equal(t, "new", p.Await(`the word is (\w+)`))
}

func TestAReloadThatIsStuckInAListenerDoesNotHoldUpTheStop(t *testing.T) {
	p := play(t, "stuck listener", "--set", "fxkit.app.gracePeriod=1h")
	p.Await("msg=started")
	p.Signal(syscall.SIGHUP)
	p.Await("paused")
	p.Signal(syscall.SIGTERM)
	status, stderr := p.Wait()
	assert.Equal(t, 0, status, stderr)
	assert.Contains(t, stderr, "db closed")
}

func TestSystemdIsTold(t *testing.T) {
	socket, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "s"))
	require.NoError(t, err)
	defer func() { _ = socket.Close() }()
	require.NoError(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	await := func(want string) {
		for got := make([]byte, 100); ; {
			n, _, err := socket.ReadFrom(got)
			require.NoError(t, err)
			if string(got[:n]) == want {
				return
			}
			require.Equal(t, "STOPPING=1", want, "only the watchdog repeats")
		}
	}
	t.Setenv("NOTIFY_SOCKET", socket.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "30000")
	p := play(t, "follower", "--set", "word=a")
	await("READY=1")
	await("WATCHDOG=1")
	p.Signal(syscall.SIGTERM)
	await("STOPPING=1")
}
