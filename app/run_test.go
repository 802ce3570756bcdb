package app_test

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

func TestExitStatuses(t *testing.T) {
	fail := func(context.Context) error { return errors.New("no luck") }
	for name, c := range map[string]struct {
		option fx.Option
		status int
		logged string
	}{
		"clean":       {thenStop(), 0, "stopped"},
		"own code":    {thenStop(fx.ExitCode(7)), 7, "stopped"},
		"constructor": {fx.Invoke(func() { panic("no luck") }), 1, "no luck"},
		"start":       {stub{start: fail}.named("db"), 1, "start failed: db: no luck"},
		"run":         {stub{run: fail}.named("db"), 1, "db failed: no luck"},
		"panic":       {stub{run: func(context.Context) error { panic("no luck") }}.named("db"), 1, "db failed: panic: no luck"},
		"stop":        {fx.Options(stub{stop: fail}.named("db"), thenStop()), 1, "db: no luck"},
		"hook":        {app.BeforeListen(func(ctx context.Context, _ struct{}) error { return fail(ctx) }), 1, "before listening: no luck"},
	} {
		got := execute(t.Context(), only(c.option), nil)
		assert.Equal(t, c.status, got.status, name)
		assert.Contains(t, got.stderr, c.logged, name)
		assert.Empty(t, got.stdout, name)
	}
}

func TestCancellingTheStartCleansUp(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var stopErr = errors.New("never stopped")
	got := execute(ctx, only(
		stub{stop: func(ctx context.Context) error { stopErr = ctx.Err(); return nil }}.named("db"),
		stub{start: func(ctx context.Context) error { cancel(); <-ctx.Done(); return ctx.Err() }}.named("slow", service.After("db")),
	), nil)
	assert.Equal(t, 0, got.status, got.stderr)
	assert.NoError(t, stopErr)
	assert.Contains(t, got.stderr, "start cancelled")
}

func TestTheLimitsNameWhatWasStuck(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	hang := func(context.Context) error { <-release; return nil }
	stopped := make(chan struct{})
	got := execute(t.Context(), only(
		stub{stop: func(context.Context) error { close(stopped); return nil }}.named("db"),
		stub{stop: hang}.named("stuck", service.After("db")), thenStop(),
	), []string{"--set", "fxkit.app.gracePeriod=50ms"})
	assert.Equal(t, 1, got.status)
	assert.Regexp(t, "exiting.*stuck", got.stderr)
	<-stopped

	got = execute(t.Context(), only(stub{start: hang}.named("stuck")), []string{"--set", "fxkit.app.startTimeout=10ms", "--set", "fxkit.app.gracePeriod=50ms"})
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "stuck: not ready after 10ms")
}

func TestTheGracePeriodIsGrantedWhole(t *testing.T) {
	var deadline time.Time
	note := stub{stop: func(ctx context.Context) error {
		deadline, _ = ctx.Deadline()
		return nil
	}}.named("db")
	fail := func(context.Context) error { return errors.New("no luck") }
	for name, cause := range map[string]fx.Option{
		"asked to": thenStop(), "a failure": stub{run: fail}.named("x", service.After("db")), "a rollback": stub{start: fail}.named("x", service.After("db")),
	} {
		began := time.Now()
		execute(t.Context(), only(note, cause), []string{"--set", "fxkit.app.gracePeriod=1h"})
		assert.False(t, deadline.Before(began.Add(time.Hour)), name)
		assert.False(t, deadline.After(time.Now().Add(time.Hour)), name)
	}
}

// stalled is a log that is stuck for every line but the last.
type stalled struct {
	slog.Handler
	release chan struct{}
}

func (s stalled) WithAttrs([]slog.Attr) slog.Handler         { return s }
func (stalled) Enabled(_ context.Context, l slog.Level) bool { return l >= slog.LevelInfo }

func (s stalled) Handle(_ context.Context, r slog.Record) error {
	if r.Message != "stopped" {
		<-s.release
	}
	return nil
}

func TestNoCodeOfTheUsersKeepsTheApplicationFromEnding(t *testing.T) {
	release := make(chan struct{})
	defer close(release)
	short := []string{"--set", "fxkit.app.gracePeriod=20ms"}

	ctx, cancel := context.WithCancel(t.Context())
	got := execute(ctx, only(fx.Invoke(func() { cancel(); <-release })), short)
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "an invoked function has not returned")

	got = execute(t.Context(), only(fx.Invoke(runtime.Goexit)), short)
	assert.Equal(t, 1, got.status)
	assert.Contains(t, got.stderr, "its goroutine exited")

	stopped := false
	db := stub{stop: func(context.Context) error { stopped = true; return nil }}.named("db")
	got = execute(t.Context(), only(db, thenStop()), nil, app.LogHandler(stalled{release: release}))
	assert.Equal(t, 0, got.status)
	assert.True(t, stopped)
}

func TestHooksRunAroundListening(t *testing.T) {
	var (
		server *fxserver.Server
		events []string
	)
	note := func(what string) func(context.Context) error {
		return func(context.Context) error {
			events = append(events, what+map[bool]string{true: " listening"}[server.Addr().IsValid()])
			return nil
		}
	}
	got := execute(t.Context(), only(
		app.AfterListen(func(ctx context.Context, s fx.Shutdowner) error { return errors.Join(note("after")(ctx), s.Shutdown()) }),
		app.BeforeListen(func(ctx context.Context, _ struct{}) error { return note("before")(ctx) }),
		fxserver.Module("apiServer"), fx.Populate(&server),
		stub{start: note("ready")}.named("ready", service.InPhase(service.PhaseReady)),
		stub{start: note("db")}.named("db"),
	), nil, resources("application.conf", "apiServer.http { host = 127.0.0.1, port = 0 }"))
	require.Equal(t, 0, got.status, got.stderr)
	assert.Equal(t, []string{"db", "before", "ready listening", "after listening"}, events)
}

func TestLoggingFollowsTheConfiguration(t *testing.T) {
	var store fxconf.Memory
	require.NoError(t, store.Set(struct{}{}))
	speak := func(log *slog.Logger, conf *fxconf.Config) error {
		say := func(when string) {
			for _, component := range []string{"shop.orders", "shop.stock", "mail"} {
				log.With("component", component).Debug(when + " " + component)
			}
		}
		say("old")
		log.Error("hunter2 failed", "error", errors.New("hunter2 is wrong"), "took", time.Second)
		err := errors.Join(store.Set(json.RawMessage(`{"fxkit": {"log": {"levels": {"mail": "DEBUG", "shop": "off"}}}}`)), conf.Reload(t.Context()))
		say("new")
		return err
	}
	got := execute(t.Context(), only(fx.Invoke(speak), thenStop()), nil, app.Config(fxconf.AddStore(&store)), resources("application.conf", `
		password = hunter2
		fxkit.log { format = json, rootLogger = "WARN, stdout", levels { shop = debug, "shop.stock" = info } }`))
	var messages []string
	for line := range strings.Lines(got.stderr) {
		var record struct{ Msg string }
		require.NoError(t, json.Unmarshal([]byte(line), &record), line)
		messages = append(messages, record.Msg)
	}
	assert.Equal(t, []string{"old shop.orders", "*** failed", "new mail"}, messages)
	assert.NotContains(t, got.stderr, "hunter2")
}

func TestAnOwnHandlerGetsTheLogAndTheMaskedDump(t *testing.T) {
	var log buffer
	got := execute(t.Context(), only(thenStop()), nil, app.LogHandler(slog.NewJSONHandler(&log, nil)),
		resources("application.conf", "password = hunter2, fxkit.app.dumpConfig = true"))
	assert.Equal(t, result{}, got)
	assert.Contains(t, log.String(), `"config":{"password":"***"`)
}
