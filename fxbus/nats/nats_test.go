package nats_test

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	client "github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/nats"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxtest"
	"github.com/fxkit/fxkit/internal/testkit/natstest"
)

var (
	echo    = fxbus.NewEndpoint[string, string]("an odd..address.*.>")
	numbers = fxbus.NewTopic[int]("numbers")

	errNoStock = errors.New("no stock")
)

type process struct {
	*fxtest.App
	bus *fxbus.Bus
}

func build(t *testing.T, s *natstest.Server, config string, opts ...nats.Option) (p process) {
	p.App = fxtest.New(t, func(*fxconf.Config) fx.Option { return nats.Module(opts...) }, fxtest.Populate(&p.bus), fxtest.CheckLeaks(),
		fxtest.Text(fmt.Sprintf("fxkit.bus.nats { url = %q, reconnectWait = 20ms\n%s }", s.ClientURL(), config)))
	return p
}

// start returns once the server knows of the handlers.
func start(t *testing.T, s *natstest.Server, handlers []fxbus.Handler, opts ...nats.Option) process {
	p := build(t, s, "", opts...)
	_, err := p.bus.Serve(handlers)
	require.NoError(t, err)
	p.Start()
	return p
}

func answering(fn func(context.Context, string) (string, error)) []fxbus.Handler {
	return []fxbus.Handler{echo.Handler(fn)}
}

func saying(word string) []fxbus.Handler {
	return answering(func(context.Context, string) (string, error) { return word, nil })
}

func TestACallCarriesItsDeadlineMetadataAndErrors(t *testing.T) {
	s := natstest.Start(t, "")
	start(t, s, answering(func(ctx context.Context, what string) (string, error) {
		switch what {
		case "fail":
			return "", fmt.Errorf("order 7: %w", errors.Join(errNoStock, io.EOF))
		case "panic":
			panic("boom")
		case "wait":
			<-ctx.Done()
		case "huge":
			return strings.Repeat("x", 2<<20), nil
		}
		deadline, _ := ctx.Deadline()
		return fmt.Sprint(time.Until(deadline).Round(time.Hour), fxbus.Metadata(ctx)), nil
	}))
	bus := start(t, s, nil).bus

	got, err := echo.With(fxbus.Timeout(2*time.Hour)).Call(fxbus.WithMetadata(t.Context(), "a b", "é\r\n"), bus, "")
	require.NoError(t, err)
	assert.Equal(t, "2h0m0s map[a b:é\r\n]", got)

	_, err = echo.Call(t.Context(), bus, "fail")
	assert.EqualError(t, err, "order 7: no stock\nEOF")
	assert.ErrorIs(t, err, errNoStock)
	assert.ErrorIs(t, err, io.EOF)
	assert.NotErrorIs(t, err, io.ErrClosedPipe)
	for what, want := range map[string]string{"panic": "panic: boom", "huge": "the reply: nats: maximum payload", strings.Repeat("x", 2<<20): "maximum payload"} {
		_, err = echo.Call(t.Context(), bus, what)
		assert.ErrorContains(t, err, want)
	}
	_, err = echo.With(fxbus.Timeout(20*time.Millisecond)).Call(t.Context(), bus, "wait")
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	_, err = fxbus.NewEndpoint[int, string](echo.Address()).Call(t.Context(), bus, 1)
	assert.ErrorIs(t, err, fxbus.ErrBadMessage)
	_, err = fxbus.NewEndpoint[string, string]("an odd..address.x.y").Call(t.Context(), bus, "")
	assert.ErrorIs(t, err, fxbus.ErrNoHandler)
}

func TestCallsAreSharedAndPublicationsFanOut(t *testing.T) {
	s := natstest.Start(t, "")
	var (
		got       [3][]int
		processes []process
	)
	for i := range got {
		handlers := []fxbus.Handler{numbers.Handler(func(_ context.Context, n int) error { got[i] = append(got[i], n); return nil })}
		if i > 0 {
			handlers = append(handlers, saying(fmt.Sprint(i))...)
		}
		processes = append(processes, start(t, s, handlers))
	}
	var want []int
	answers := map[string]int{}
	for n := range 200 {
		want = append(want, n)
		require.NoError(t, numbers.Publish(t.Context(), processes[0].bus, n))
		for _, p := range processes[:2] {
			who, err := echo.Call(t.Context(), p.bus, "")
			require.NoError(t, err)
			answers[who]++
		}
	}
	for _, p := range processes {
		p.Stop()
	}
	assert.Equal(t, [3][]int{want, want, want}, got)
	assert.InDelta(t, 300, answers["1"], 70, "its own calls, and about half of the others")
}

type gobCodec struct{}

func (gobCodec) Marshal(v any) ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(v)
	return b.Bytes(), err
}

func (gobCodec) Unmarshal(data []byte, v any) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode(v)
}

func TestTheCodecIsReplaceable(t *testing.T) {
	s := natstest.Start(t, "")
	start(t, s, saying("\xff is not JSON"), nats.Encoding(gobCodec{}))
	got, err := echo.Call(t.Context(), start(t, s, nil, nats.Encoding(gobCodec{})).bus, "")
	require.NoError(t, err)
	assert.Equal(t, "\xff is not JSON", got)
}

func TestAnyClientCanSpeakTheWireFormat(t *testing.T) {
	s := natstest.Start(t, "")
	start(t, s, []fxbus.Handler{fxbus.NewEndpoint[int, int]("shop.double").Handler(func(_ context.Context, n int) (int, error) { return 2 * n, nil })})
	conn, err := client.Connect(s.ClientURL())
	require.NoError(t, err)
	defer conn.Close()
	for version, want := range map[string]string{"": "^42$", "1": "^42$", "2": `^\{"error":"the message is of version`} {
		reply, err := conn.RequestMsg(&client.Msg{Subject: "fxbus.call.shop.double", Data: []byte("21"), Header: client.Header{"Fxbus-Version": {version}}}, time.Minute)
		require.NoError(t, err)
		assert.Regexp(t, want, string(reply.Data))
	}
}

func TestCredentials(t *testing.T) {
	s := natstest.Start(t, "hunter2")
	require.NoError(t, build(t, s, "token = hunter2").TryStart())
	err := build(t, s, "token = hunter3").TryStart()
	require.ErrorContains(t, err, "nats: cannot connect")
	assert.NotContains(t, err.Error(), "hunter")
}

// load calls from eight goroutines until it is stopped, and counts the outcomes.
type load struct {
	ok, disconnected atomic.Int64
	stop             func()
}

func newLoad(t *testing.T, bus *fxbus.Bus, serverGoesDown bool) *load {
	var (
		callers sync.WaitGroup
		stopped atomic.Bool
	)
	l := &load{stop: func() { stopped.Store(true); callers.Wait() }}
	for range 8 {
		callers.Go(func() {
			for n := 0; n < 1_000_000 && !stopped.Load(); n++ {
				// A reply that was on its way through a handler's broken connection is only missed by the timeout.
				_, err := echo.With(fxbus.Timeout(5*time.Second)).Call(t.Context(), bus, "")
				switch {
				case serverGoesDown && errors.Is(err, nats.ErrDisconnected):
					l.disconnected.Add(1)
				case serverGoesDown && errors.Is(err, fxbus.ErrNoHandler):
					// The server closes its connections one by one, perhaps the handler's first.
				case assert.NoError(t, err):
					l.ok.Add(1)
				default:
					return
				}
			}
		})
	}
	t.Cleanup(l.stop)
	return l
}

func (l *load) await(t *testing.T, more int64) {
	target := l.ok.Load() + more
	require.Eventually(t, func() bool { return l.ok.Load() >= target }, 30*time.Second, time.Millisecond)
}

func TestAProcessThatStopsUnderLoadFailsNoCall(t *testing.T) {
	s := natstest.Start(t, "")
	serving := start(t, s, saying("a"))
	l := newLoad(t, start(t, s, nil).bus, false)
	for range 5 {
		next := start(t, s, saying("b"))
		l.await(t, 200)
		serving.Stop()
		serving = next
	}
	l.stop()
}

func TestTheServerRestartsUnderLoad(t *testing.T) {
	s := natstest.Start(t, "")
	var heard fxtest.Recording[int]
	back := fxtest.Start(t, func(*fxconf.Config) fx.Option { return nats.Module() }, fxtest.Record(numbers, &heard),
		fxtest.Stub(echo, func(context.Context, string) (string, error) { return "", nil }),
		fxtest.Text(fmt.Sprintf("fxkit.bus.nats { url = %q, reconnectWait = 200ms }", s.ClientURL())))
	front := start(t, s, nil)
	l := newLoad(t, front.bus, true)
	l.await(t, 500)

	s.Down()
	require.Eventually(t, func() bool {
		return !back.Supervisor().Readiness(t.Context()).OK && !front.Supervisor().Readiness(t.Context()).OK
	}, time.Minute, time.Millisecond)
	require.ErrorIs(t, numbers.With(fxbus.Timeout(time.Millisecond)).Publish(t.Context(), front.bus, 1), nats.ErrDisconnected)
	waiting := newLoad(t, front.bus, false)
	s.Up()
	l.await(t, 500)
	waiting.await(t, 500)
	l.stop()
	waiting.stop()

	assert.LessOrEqual(t, l.disconnected.Load(), int64(16), "only those under way as it went down")
	require.NoError(t, numbers.Publish(t.Context(), front.bus, 2))
	assert.Equal(t, []int{2}, heard.Await(t, 1))
	assert.True(t, front.Supervisor().Readiness(t.Context()).OK)
}

func TestStoppingWhileTheServerIsAway(t *testing.T) {
	s := natstest.Start(t, "")
	p := start(t, s, saying("a"))
	s.Down()
	require.Eventually(t, func() bool { return len(p.Logged("disconnected")) > 0 }, time.Minute, time.Millisecond)
	assert.NoError(t, p.TryStop())
}
