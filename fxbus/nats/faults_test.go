package nats_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/internal/testkit/faulttest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
)

func counting(runs *atomic.Int64) []fxbus.Handler {
	return answering(func(_ context.Context, text string) (string, error) {
		if text != "" {
			runs.Add(1)
		}
		return "", nil
	})
}

func TestAServerThatStopsReadingHoldsNobodyUpAndRunsNoStaleCall(t *testing.T) {
	s := natstest.Start(t, "")
	var runs atomic.Int64
	start(t, s, counting(&runs))
	proxy := faulttest.Start(t, s.Addr().String())
	p := build(t, s, `url = "nats://`+proxy.Addr()+`", pingInterval = 1h`)
	p.Start()
	require.NoError(t, numbers.Publish(t.Context(), p.bus, 0))

	proxy.Set(faulttest.Stall)
	hurried, body := echo.With(fxbus.Timeout(20*time.Millisecond)), strings.Repeat("x", 500_000)
	require.Eventually(t, func() bool {
		_, err := hurried.Call(t.Context(), p.bus, body)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		return strings.Contains(err.Error(), "not reading")
	}, 30*time.Second, time.Millisecond)
	assert.ErrorIs(t, numbers.With(fxbus.Timeout(time.Millisecond)).Publish(t.Context(), p.bus, 1), context.DeadlineExceeded)
	_, err := numbers.Subscribe(p.bus, func(context.Context, int) error { return nil })
	require.NoError(t, err)

	proxy.Set(faulttest.None)
	_, err = echo.Call(t.Context(), p.bus, "")
	require.NoError(t, err)
	assert.Zero(t, runs.Load())
}

func TestACallIsRunOnceThoughTheHandlersClockIsAhead(t *testing.T) {
	s := natstest.Start(t, "")
	conn, err := client.Connect(s.ClientURL())
	require.NoError(t, err)
	defer conn.Close()
	_, err = conn.Subscribe("fxbus.call.ahead", func(msg *client.Msg) {
		reply := &client.Msg{Data: []byte(`"run"`)}
		if msg.Header.Get("Fxbus-Deadline") != "" {
			reply = &client.Msg{Header: client.Header{"Fxbus-Late": {"true"}}}
		}
		assert.NoError(t, msg.RespondMsg(reply))
	})
	require.NoError(t, err)
	require.NoError(t, conn.Flush())
	got, err := fxbus.NewEndpoint[string, string]("ahead").Call(t.Context(), start(t, s, nil).bus, "")
	require.NoError(t, err)
	assert.Equal(t, "run", got)
}

func TestTimeInALongQueueCountsAgainstACall(t *testing.T) {
	const slots, queued = 1024, 100
	s := natstest.Start(t, "")
	deadlines, release := make(chan time.Time, slots+queued), make(chan struct{})
	start(t, s, []fxbus.Handler{fxbus.NewEndpoint[int, int]("queued").Handler(func(ctx context.Context, _ int) (int, error) {
		deadline, _ := ctx.Deadline()
		deadlines <- deadline
		<-release
		return 0, nil
	})})
	defer close(release)
	conn, err := client.Connect(s.ClientURL())
	require.NoError(t, err)
	defer conn.Close()
	send := func(calls int, deadline time.Time) {
		for range calls {
			require.NoError(t, conn.PublishMsg(&client.Msg{Subject: "fxbus.call.queued", Reply: "nobody", Data: []byte("1"), Header: client.Header{
				"Fxbus-Version": {"1"}, "Fxbus-Timeout": {time.Until(deadline).String()}, "Fxbus-Deadline": {deadline.Format(time.RFC3339Nano)},
			}}))
		}
		require.NoError(t, conn.Flush())
	}
	callers := time.Now().Add(time.Hour)
	send(slots+queued, callers)
	for range slots {
		<-deadlines
	}
	send(1, time.Now().Add(time.Microsecond)) // this one runs out on the way
	send(1, callers)

	var last time.Time
	for range queued + 1 {
		release <- struct{}{}
		last = <-deadlines
	}
	assert.Zero(t, last.Sub(callers.Round(0)), "it is the caller's deadline, and no later by the time in the queue")
}

func TestAnAddressThatIsTooLongFailsAlone(t *testing.T) {
	s := natstest.Start(t, "")
	p := start(t, s, nil)
	longest := fxbus.NewEndpoint[int, int](strings.Repeat("x", 4015))
	_, err := longest.Call(t.Context(), p.bus, 1)
	require.ErrorIs(t, err, fxbus.ErrNoHandler)

	long := fxbus.NewTopic[int](strings.Repeat("語", 460))
	_, err = long.Subscribe(p.bus, func(context.Context, int) error { return nil })
	require.NoError(t, err)
	assert.Len(t, p.Logged("other processes cannot reach"), 1)
	assert.ErrorContains(t, long.Publish(t.Context(), p.bus, 1), "too long for NATS")
	assert.NoError(t, numbers.Publish(t.Context(), p.bus, 1))
}

func denying(publish, subscribe []string) func(*server.Options) {
	return func(o *server.Options) {
		o.Users = []*server.User{{Username: "shop", Password: "word", Permissions: &server.Permissions{
			Publish: &server.SubjectPermission{Deny: publish}, Subscribe: &server.SubjectPermission{Deny: subscribe},
		}}}
	}
}

const asShop = "user = shop, password = word"

func TestWhatTheServerRefusesToSendFails(t *testing.T) {
	s := natstest.Start(t, "", denying([]string{"fxbus.>"}, nil))
	p := build(t, s, asShop)
	p.Start()
	for range 2 {
		assert.ErrorIs(t, numbers.Publish(t.Context(), p.bus, 1), client.ErrPermissionViolation)
		_, err := echo.Call(t.Context(), p.bus, "")
		assert.ErrorIs(t, err, client.ErrPermissionViolation)
	}
	s.Change(denying(nil, nil))
	assert.Eventually(t, func() bool { return numbers.Publish(t.Context(), p.bus, 1) == nil }, time.Minute, time.Millisecond)
}

func TestARefusedSubscriptionIsNotReadyUntilItIsAllowed(t *testing.T) {
	s := natstest.Start(t, "", denying(nil, []string{"fxbus.>"}))
	p := build(t, s, asShop)
	_, err := p.bus.Serve(saying("here"))
	require.NoError(t, err)
	p.Start()
	ready := func() bool { return p.Supervisor().Readiness(t.Context()).OK }
	require.Eventually(t, func() bool { return !ready() }, time.Minute, time.Millisecond)

	s.Change(denying(nil, nil))
	require.Eventually(t, ready, time.Minute, time.Millisecond)
	caller := build(t, s, asShop)
	caller.Start()
	got, err := echo.Call(t.Context(), caller.bus, "")
	require.NoError(t, err)
	assert.Equal(t, "here", got)
}

func TestAnInboxPrefixForAUserWhoMayNotHaveTheUsualOne(t *testing.T) {
	s := natstest.Start(t, "", denying(nil, []string{"_INBOX.>"}))
	serving := build(t, s, asShop)
	_, err := serving.bus.Serve(saying("here"))
	require.NoError(t, err)
	serving.Start()
	require.True(t, serving.Supervisor().Readiness(t.Context()).OK)
	for config, want := range map[string]string{"": `set "inboxPrefix"`, ", inboxPrefix = _SHOP": "<nil>"} {
		p := build(t, s, asShop+config)
		p.Start()
		_, err := echo.Call(t.Context(), p.bus, "")
		assert.Contains(t, fmt.Sprint(err), want)
	}
}

func TestNKeys(t *testing.T) {
	user, err := nkeys.CreateUser()
	require.NoError(t, err)
	public, _ := user.PublicKey()
	seed, _ := user.Seed()
	s := natstest.Start(t, "", func(o *server.Options) { o.Nkeys = []*server.NkeyUser{{Nkey: public}} })
	file := filepath.Join(t.TempDir(), "user.nk")
	require.NoError(t, os.WriteFile(file, append(seed, '\n'), 0o600))
	assert.NoError(t, build(t, s, "nkeySeed = "+string(seed)).TryStart())
	assert.NoError(t, build(t, s, `nkeySeedFile = "`+file+`"`).TryStart())
	assert.Error(t, build(t, s, "").TryStart())
	assert.ErrorContains(t, build(t, s, "nkeySeed = hunter2").TryStart(), "must hold a user's seed")
}

func TestPublicationsThatAreRefusedTogetherAllFail(t *testing.T) {
	p := build(t, natstest.Start(t, "", denying([]string{"fxbus.>"}, nil)), asShop)
	p.Start()
	var all sync.WaitGroup
	for i := range 100 {
		all.Go(func() { assert.Error(t, fxbus.NewTopic[int](fmt.Sprint("topic", i)).Publish(t.Context(), p.bus, 1)) })
	}
	all.Wait()
}

func TestRepliesArriveOnceTheirSubscriptionIsAllowed(t *testing.T) {
	s := natstest.Start(t, "", denying(nil, []string{"_INBOX.>"}))
	serving, calling := build(t, s, asShop), build(t, s, asShop)
	_, err := serving.bus.Serve(saying("here"))
	require.NoError(t, err)
	serving.Start()
	calling.Start()
	_, err = echo.Call(t.Context(), calling.bus, "")
	require.Error(t, err)
	s.Change(denying(nil, nil))
	assert.Eventually(t, func() bool {
		_, err := echo.Call(t.Context(), calling.bus, "")
		return err == nil && calling.Supervisor().Readiness(t.Context()).OK
	}, 20*time.Second, 10*time.Millisecond)
}
