package fxbus_test

import (
	"context"
	"errors"
	"fmt"
	htmltemplate "html/template"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"text/template"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxbus/internal/greeter"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

// host keeps its state without a lock, since it is served one message at a time.
type host struct {
	name string
	seen []string
}

func (h *host) Greet(_ context.Context, name string) (string, error) {
	return strings.Join(append(h.seen, h.name, name), " "), nil
}

func (*host) Join(_ context.Context, separator string, words ...string) (string, int, error) {
	return strings.Join(words, separator), len(words), nil
}

func (*host) Unnamed(_ context.Context, d time.Duration, _ template.FuncMap, text htmltemplate.HTML) error {
	time.Sleep(d)
	return errors.New(string(text))
}

func (h *host) Left(_ context.Context, name string) { h.seen = append(h.seen, "left:"+name) }
func (h *host) Tick()                               { h.seen = append(h.seen, "tick") }
func (*host) Close() error                          { return io.EOF }

// moody is a host that crashes when it is told to.
type moody struct {
	*host
	crash   chan struct{}
	stopped func()
}

func (m moody) Run(ctx context.Context) error {
	time.Sleep(time.Second)
	service.Ready(ctx)
	select {
	case <-m.crash:
		return errors.New("crash")
	case <-ctx.Done():
		m.stopped()
		return nil
	}
}

// guest calls while it starts and while it stops.
type guest struct{ greeter.Greeter }

func (g guest) Start(ctx context.Context) error { return errorOf(g.Greet(ctx, "")) }
func (g guest) Stop(ctx context.Context) error  { return errorOf(g.Greet(ctx, "")) }

func hosting(more ...fxregistry.Definition) func(*fxconf.Config) fx.Option {
	return func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxbus.Client(greeter.GreeterBus()), fxregistry.Module(conf, fxregistry.Library(more...),
			fxregistry.Define("Guest", func(g greeter.Greeter) guest { return guest{g} }),
			fxregistry.Define("Number", func() int { return 1 }),
			fxregistry.Define("Host", func(e fxregistry.Entry) *host { return &host{name: fmt.Sprint(e.ID, e.Instance)} },
				fxbus.Serve(greeter.GreeterBus(), fxbus.OneAtATime())),
		))
	}
}

func TestAGeneratedClientReachesEveryShapeOfMethod(t *testing.T) {
	var (
		g   greeter.Greeter
		bus *fxbus.Bus
	)
	app := fxtest.Start(t, hosting(), fxtest.Text(`"registry:c" { guest.main = Guest, h { main = Host, options.instances = 2 } }`), fxtest.Populate(&g), fxtest.Populate(&bus))
	app.AssertStartsBefore("h#2", "guest")
	app.AssertStartsBefore("fxbus", "h")

	g.Left(t.Context(), "Bo")
	g.Tick()
	assert.ElementsMatch(t, []string{"left:Bo tick h0 Al", "left:Bo tick h1 Al"}, []string{must(g.Greet(t.Context(), "Al")), must(g.Greet(t.Context(), "Al"))})
	assert.Equal(t, "a-b 2 <nil>\n", fmt.Sprintln(g.Join(t.Context(), "-", "a", "b")))
	assert.EqualError(t, g.Unnamed(t.Context(), 0, nil, "text"), "text")
	assert.Equal(t, io.EOF, g.Close())
	assert.Equal(t, "github.com/fxkit/fxkit/fxbus/internal/greeter.Greeter.Close", bus.Addresses()[0].Address)
	assert.Contains(t, must(fxbus.NewEndpoint[string, string]("greet").Call(t.Context(), bus, "by hand")), "by hand")
}

func TestPrefixesTellImplementationsApart(t *testing.T) {
	var in struct {
		fx.In
		All    fxbus.Clients[greeter.Greeter]
		Custom greeter.Greeter `name:"custom/"`
	}
	opts := []fxtest.Option{fxtest.With(fxbus.Collect(greeter.GreeterBus(), "c"), fxbus.Client(greeter.GreeterBus(), fxbus.Prefix("custom/"))), fxtest.Populate(&in)}
	fxtest.Start(t, hosting(), append(opts, fxtest.Text(`"registry:c" {
		z { main = Host, prefix = true }, a { main = Host, prefix = custom/ }, off { main = Host, enabled = false }, far { main = Host, prefix = true, remote = true } }`))...)
	var got []string
	for id, g := range in.All.All() {
		got = append(got, fmt.Sprint(g.Greet(t.Context(), id)))
	}
	assert.Equal(t, []string{"z0 z<nil>", "a0 a<nil>", "fxbus: fargreet: nothing handles this address"}, got)
	assert.Equal(t, []string{"z", "a", "far"}, in.All.IDs())
	assert.Equal(t, "a0 x", must(in.Custom.Greet(t.Context(), "x")))

	_, err := fxtest.TryNew(t, hosting(), append(opts, fxtest.Text(`"registry:c" { a.main = Host, b.main = Host, n { main = Number, prefix = true } }`))...)
	assert.ErrorContains(t, err, `registry:c.b: it has the same addresses on the bus as "a"`)
	assert.ErrorContains(t, err, "which a int is not")
}

func TestMistakesShowBeforeTheStart(t *testing.T) {
	_, err := fxtest.TryNew(t, hosting(fxregistry.Define("No", func() int { return 0 }, fxbus.Serve(greeter.GreeterBus()))))
	assert.ErrorContains(t, err, "int does not implement greeter.Greeter")

	_, err = fxtest.TryNew(t, hosting(), fxtest.Stub(fxbus.NewEndpoint[int, int]("greet"), twice), fxtest.Text(`"registry:c".h.main = Host`))
	assert.Regexp(t, `greet: it is used as .*greeter_bus.go.*interface_test.go`, err)

	for want, option := range map[string]fxtest.Option{
		"add nats.Module()":               fxtest.Text(`fxkit.bus.nats.url = x`),
		`did you mean "timeout"?`:         fxtest.Text(`fxkit.bus.timeot = 1`),
		"is not a number of milliseconds": fxtest.Config(fxconf.Env("VERTX_SERVICE_CLIENT_TIMEOUT", "soon")),
	} {
		_, err = fxtest.TryNew(t, hosting(), option, fxtest.Populate(new(*fxbus.Bus)))
		assert.ErrorContains(t, err, want)
	}
}

func TestAnEntryServesOnlyWhileItRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			g         greeter.Greeter
			stoppedAt time.Time
		)
		m := moody{&host{}, make(chan struct{}), func() { stoppedAt = time.Now() }}
		app := fxtest.New(t, hosting(fxregistry.Define("Moody", func() moody { return m }, fxregistry.Supervise(service.SignalsReady()), fxbus.Serve(greeter.GreeterBus()))),
			fxtest.Text(`"registry:c".m { main = Moody, restart.backoff = 10s }`), fxtest.Populate(&g), fxtest.MayFail("m"))
		var served []bool
		probe := func(after time.Duration) {
			time.Sleep(after)
			served = append(served, errorOf(g.Greet(t.Context(), "")) == nil)
		}
		time.AfterFunc(time.Second/2, func() { assert.ErrorIs(t, errorOf(g.Greet(t.Context(), "")), fxbus.ErrNoHandler, "not ready") })
		app.Start()
		probe(0)
		m.crash <- struct{}{}
		probe(time.Second)
		probe(time.Minute)

		began := time.Now()
		go func() { assert.EqualError(t, g.Unnamed(t.Context(), 3*time.Second, nil, "finished"), "finished") }()
		synctest.Wait()
		require.NoError(t, app.TryStop())
		probe(0)
		assert.Equal(t, []bool{true, false, true, false}, served)
		assert.Equal(t, 3*time.Second, stoppedAt.Sub(began), "its Run lasts until its messages are finished")
	})
}

func TestTheDefaultTimeoutIsConfigured(t *testing.T) {
	var (
		bus   *fxbus.Bus
		store fxconf.Memory
	)
	require.NoError(t, store.Set(struct{}{}))
	app := fxtest.New(t, hosting(), fxtest.Populate(&bus), fxtest.Env("VERTX_SERVICE_CLIENT_TIMEOUT", "120000"), fxtest.Config(fxconf.AddStore(&store)),
		fxtest.Stub(double, func(ctx context.Context, _ int) (int, error) {
			deadline, _ := ctx.Deadline()
			return int(time.Until(deadline).Round(time.Minute).Minutes()), nil
		}))
	assert.Equal(t, 2, must(double.Call(t.Context(), bus, 0)))
	require.NoError(t, store.Set(map[string]any{"fxkit": map[string]any{"bus": map[string]string{"timeout": "5m"}}}))
	require.NoError(t, app.Config().Reload(t.Context()))
	assert.Equal(t, 5, must(double.Call(t.Context(), bus, 0)))
}

func TestATestCanStubAnEndpointAndRecordATopic(t *testing.T) {
	var (
		g    greeter.Greeter
		left fxtest.Recording[string]
	)
	fxtest.Start(t, hosting(), fxtest.Text(`"registry:c".h.main = Host`), fxtest.Populate(&g), fxtest.Record(fxbus.NewTopic[string]("left"), &left),
		fxtest.Stub(fxbus.NewEndpoint[string, string]("greet"), func(context.Context, string) (string, error) { return "stub", nil }))
	assert.Equal(t, "stubstub", must(g.Greet(t.Context(), ""))+must(g.Greet(t.Context(), "")))
	g.Left(t.Context(), "Al")
	assert.Equal(t, []string{"Al"}, left.All())
	go g.Left(t.Context(), "Bo")
	assert.Equal(t, []string{"Al", "Bo"}, left.Await(t, 2))
}
