package fxregistry_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd/cluster"
	"github.com/fxkit/fxkit/fxtest"
)

const redeploying = `"registry:live".config.redeploy = true` + "\n"

type depotConfig struct {
	URL      string        `json:"url" validate:"required"`
	Password fxconf.Secret `json:"password"`
	Delay    time.Duration `json:"delay"`
}

// depot fails to start with the URL "broken", and to run once it is told to.
type depot struct {
	depotConfig
	crash   chan struct{}
	stopped atomic.Bool
}

func newDepot(c depotConfig) *depot { return &depot{depotConfig: c, crash: make(chan struct{})} }

func (d *depot) Start(context.Context) error {
	time.Sleep(d.Delay)
	if d.URL == "broken" {
		return errors.New("cannot log in with " + d.Password.Reveal())
	}
	return nil
}

func (d *depot) Run(ctx context.Context) error {
	select {
	case <-d.crash:
		return errors.New("crashed")
	case <-ctx.Done():
		return nil
	}
}

func (d *depot) Stop(context.Context) error {
	d.stopped.Store(true)
	return nil
}

type (
	clerk struct {
		depot *depot
		live  *fxconf.Live[depotConfig]
	}
	ledger struct{ _ int }
)

func depots(extra ...fx.Option) func(*fxconf.Config) fx.Option {
	return func(conf *fxconf.Config) fx.Option {
		return fx.Options(append(extra, fxregistry.Module(conf,
			fxregistry.Define("Depot", newDepot, fxregistry.Config[depotConfig]()),
			fxregistry.Define("Clerk", func(d *depot, live *fxconf.Live[depotConfig]) *clerk { return &clerk{d, live} }, fxregistry.Config[depotConfig]()),
			fxregistry.Define("Auditor", func(*ledger) string { return "" }),
			fxregistry.Define("Reader", func(conf *fxconf.Config) (int, error) { return fxconf.Get[int](conf, "elsewhere") }),
			fxregistry.Define("Counter", func(all fxregistry.Collection[*depot]) []string { return all.IDs() }),
		))...)
	}
}

func current[T any](t *testing.T, ref fxregistry.Ref[T]) T {
	t.Helper()
	value, release, err := ref.Lease(t.Context())
	require.NoError(t, err)
	release()
	return value
}

func staffed(depot, clerk string) string {
	return redeploying + `"registry:live" {depot.main = Depot, clerk {main = Clerk, verticleConfig.url = "` + clerk + `"}}, depot {` + depot + "}"
}

func TestAChangeRebuildsItsEntryAndWhatDependsOnIt(t *testing.T) {
	var clerks fxregistry.Ref[*clerk]
	a := fxtest.Start(t, depots(), fxtest.Text(staffed("url = a", "x")), fxtest.Populate(&clerks), fxtest.CheckLeaks())
	first := current(t, clerks)

	assert.Zero(t, a.Reconfigure(staffed("url = a", "y")), "the clerk follows its section by itself")
	assert.Equal(t, "y", first.live.Get().URL)

	_, err := a.TryReconfigure(staffed("url = broken, password = hunter2", "z"))
	assert.EqualError(t, err, "the redeployment (rebuilt: depot (depot.url changed), clerk (it depends on depot)) is undone: depot: cannot log in with ***")
	assert.Same(t, first, current(t, clerks))
	assert.Equal(t, "y", first.live.Get().URL)
	assert.Empty(t, a.Logged("hunter2"))

	assert.Equal(t, fxtest.Redeployed{Rebuilt: []string{"depot", "clerk"}}, a.Reconfigure(staffed("url = b", "z")))
	second := current(t, clerks)
	assert.Equal(t, []any{"b", "z", "y", true}, []any{second.depot.URL, second.live.Get().URL, first.live.Get().URL, first.depot.stopped.Load()})
	assert.Equal(t, 3, a.Supervisor().Snapshot()[0].Generation)
	assert.Len(t, a.Logged("redeployed"), 1)
	assert.Empty(t, a.Logged("need a restart"))

	assert.Equal(t, fxtest.Redeployed{Removed: []string{"depot", "clerk"}}, a.Reconfigure(""), "their sections go with them")
	assert.ErrorIs(t, clerks.Use(t.Context(), nil), fxregistry.ErrNotDeployed)
	a.Reconfigure(staffed("url = c", "z"))
	assert.Equal(t, "c", current(t, clerks).depot.URL)
}

func TestWhatAReloadIsRefusedFor(t *testing.T) {
	optional := fx.Invoke(fx.Annotate(func([]string) {}, fx.ParamTags(`optional:"true"`)))
	a := fxtest.Start(t, depots(optional, fxregistry.Collect[*depot]("live")), fxtest.Text(staffed("url = a", "x")))
	for text, want := range map[string]string{
		`"registry:live".a.main = Auditor`:                                "Auditor needs *fxregistry_test.ledger",
		`"registry:live".a.main = Audtor`:                                 `did you mean "Auditor"?`,
		`"registry:live".a.main = Depot`:                                  "a.url: a value is required",
		`"registry:live".a.main = Depot, a.url = x`:                       "both this entry and",
		`"registry:live".depot.enabled = false`:                           "no entry is a *fxregistry_test.depot",
		`"registry:live".depot.dependsOn = [clerk]`:                       "take each other",
		`"registry:live".config.redeploy = false`:                         "cannot be switched off",
		`"registry:live".clerk.verticleConfig.url = null`:                 "a value is required",
		`"registry:new" {config.redeploy = true, counter.main = Counter}`: "take a fxregistry.Ref[[]string] instead",
	} {
		_, err := a.TryReconfigure(staffed("url = a", "x") + "\n" + text)
		assert.ErrorContains(t, err, want, text)
	}
	assert.Zero(t, a.Reconfigure(staffed("url = a", "x")))
}

func TestFixedCodeMayNotHoldAnEntryThatRedeploys(t *testing.T) {
	for _, holder := range []fx.Option{
		fx.Invoke(func(*depot) {}),
		fx.Options(fx.Provide(func(*depot) *ledger { return nil }), fx.Invoke(func(*ledger) {})),
		fx.Decorate(func(d *depot) *depot { return d }),
		fx.Options(fxregistry.Collect[any]("live"), fx.Invoke(func(fxregistry.Collection[any]) {})),
	} {
		_, err := fxtest.TryNew(t, depots(holder), fxtest.Text(staffed("url = a", "x")))
		assert.ErrorContains(t, err, "take a fxregistry.Ref[")
	}
	_, err := fxtest.TryNew(t, depots(), fxtest.Text(redeploying+`"registry:live".depot.main = Depot, depot.url = a, "registry:fixed".clerk.main = Clerk, clerk.url = x`))
	assert.ErrorContains(t, err, `the entry "clerk"`)
	assert.ErrorContains(t, err, `the entry "depot"`)
	_, err = fxtest.TryNew(t, depots(), fxtest.Text(`"registry:fixed".depot {main = Depot, restart.rebuild = true}, depot.url = a`))
	assert.ErrorContains(t, err, "only an entry that may be redeployed")

	var fixed fxregistry.Ref[*depot]
	fxtest.Start(t, depots(), fxtest.Text(`"registry:fixed".depot.main = Depot, depot.url = a`), fxtest.Populate(&fixed))
	assert.Equal(t, "a", current(t, fixed).URL)
}

func TestALaterEntryGetsTheFixedGraphTheNewConfigurationAndCollections(t *testing.T) {
	var (
		ids    fxregistry.Ref[[]string]
		number fxregistry.Ref[int]
		all    fxregistry.Ref[fxregistry.Collection[*depot]]
	)
	base := redeploying + `"registry:depots".config.redeploy = true, a.url = a, b.url = b` + "\n"
	a := fxtest.Start(t, depots(fx.Supply(&ledger{}), fxregistry.Collect[*depot]("depots")), fxtest.Text(base),
		fxtest.Populate(&ids), fxtest.Populate(&number), fxtest.Populate(&all))
	base += `"registry:live" {auditor.main = Auditor, reader.main = Reader, counter.main = Counter}` + "\n"
	a.Reconfigure(base + `elsewhere = 1, "registry:depots" {a.main = Depot, b.main = Depot}`)
	assert.Equal(t, []any{1, []string{"a", "b"}}, []any{current(t, number), current(t, ids)})

	changed := a.Reconfigure(base + `elsewhere = 2, "registry:depots" {b.main = Depot, a.main = Depot}`)
	assert.Equal(t, []string{"reader", "counter"}, changed.Rebuilt)
	assert.Equal(t, []any{2, []string{"b", "a"}, []string{"b", "a"}}, []any{current(t, number), current(t, ids), current(t, all).IDs()})
}

func TestAModuleBringsAndTakesAwayEntries(t *testing.T) {
	files := fxtest.Resources(fstest.MapFS{"modules/depot.conf": {Data: []byte(`"registry:extra" {config.redeploy = true, depot.main = Depot}, depot.url = a`)}})
	a := fxtest.Start(t, depots(), files, fxtest.Text(redeploying))
	assert.Equal(t, []string{"depot"}, a.Reconfigure(redeploying+"modules = [depot]").Added)
	assert.Equal(t, []string{"depot"}, a.Reconfigure(redeploying).Removed)
	assert.Empty(t, a.Logged("need a restart"))
}

func TestALeaseHoldsAValueUpToTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ref fxregistry.Ref[*depot]
		a := fxtest.Start(t, depots(), fxtest.Text(staffed("url = a", "x")), fxtest.Populate(&ref))
		old, release, err := ref.Lease(t.Context())
		require.NoError(t, err)
		time.AfterFunc(5*time.Second, func() {
			assert.Equal(t, "b", current(t, ref).URL)
			assert.False(t, old.stopped.Load())
			release()
		})
		a.Reconfigure(staffed("url = b", "x"))
		assert.True(t, old.stopped.Load())

		kept, _, _ := ref.Lease(t.Context())
		a.Reconfigure(staffed("url = c", "x"))
		assert.True(t, kept.stopped.Load())
		assert.Len(t, a.Logged("config.drainTimeout"), 1)
	})
}

func TestReloadsThatComeDuringOneShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := fxtest.Start(t, depots(), fxtest.Text(staffed("url = a", "x")))
		var reloads atomic.Int32
		a.Config().OnReload(func(error) { reloads.Add(1) })
		var callers sync.WaitGroup
		for i := range 10 {
			callers.Go(func() { a.Reconfigure(staffed(fmt.Sprint("delay = 1s, url = u", i), "x")) })
			synctest.Wait()
		}
		callers.Wait()
		assert.EqualValues(t, 2, reloads.Load())
		assert.Equal(t, `"u9"`, a.Config().Value("").Key("depot").Key("url").String())
	})
}

func TestAFailedEntryIsRebuiltWithItsDependants(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clerks fxregistry.Ref[*clerk]
		a := fxtest.Start(t, depots(), fxtest.Populate(&clerks), fxtest.MayFail("depot"),
			fxtest.Text(staffed("url = a", "x")+`, "registry:live".depot.restart {rebuild = true, backoff = 1s, budget = 2}`))
		for restarts := 1; restarts <= 2; restarts++ {
			old := current(t, clerks)
			close(old.depot.crash)
			synctest.Wait()
			assert.ErrorIs(t, clerks.Use(t.Context(), nil), fxregistry.ErrNotDeployed)
			assert.Equal(t, service.StateRestarting, a.Supervisor().Snapshot()[0].State)
			time.Sleep(5 * time.Second)
			assert.True(t, old.depot.stopped.Load())
			assert.NotSame(t, old.depot, current(t, clerks).depot)
			assert.Equal(t, restarts, a.Supervisor().Snapshot()[0].Restarts)
			assert.True(t, a.Supervisor().Readiness(t.Context()).OK)
		}
		close(current(t, clerks).depot.crash)
		synctest.Wait()
		assert.ErrorContains(t, a.TryStop(), "gave up after 2 restarts: crashed")
	})
}

// tally answers calls with its URL, and counts publications in a place that all generations share.
type tally struct {
	*depot
	seen *sync.Map
}

type teller interface{ tell() string }

func (y *tally) tell() string { return y.URL }

func TestNoMessageIsLostOrHandledTwiceWhileItsEntryIsReplaced(t *testing.T) {
	ask, topic := fxbus.NewEndpoint[int, string]("ask"), fxbus.NewTopic[int]("counted")
	handlers := func(y *tally) []fxbus.Handler {
		return []fxbus.Handler{
			ask.Handler(func(context.Context, int) (string, error) {
				time.Sleep(3 * time.Millisecond)
				assert.False(t, y.stopped.Load())
				return y.tell(), nil
			}),
			topic.Handler(func(_ context.Context, n int) error {
				_, again := y.seen.LoadOrStore(n, true)
				assert.False(t, again || y.URL == "broken" || y.stopped.Load(), "%d", n)
				return nil
			}),
		}
	}
	for _, main := range []string{"Declared", "ByHand"} {
		for _, overlap := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				var (
					seen sync.Map
					bus  *fxbus.Bus
				)
				newTally := func(c depotConfig) *tally { return &tally{newDepot(c), &seen} }
				text := func(url string) string {
					return fmt.Sprintf(`%s"registry:live".y {main = %s, overlap = %t}, y {delay = 20ms, url = %s}`, redeploying, main, overlap, url)
				}
				a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
					return fxregistry.Module(conf,
						fxregistry.Define("Declared", newTally, fxregistry.Config[depotConfig](), fxregistry.Supervise(fxbus.Subscribes(handlers))),
						fxregistry.Define("ByHand", func(c depotConfig, bus *fxbus.Bus) (*tally, error) {
							y := newTally(c)
							_, err := bus.Serve(handlers(y))
							return y, err
						}, fxregistry.Config[depotConfig]()))
				}, fxtest.Text(text("u0")), fxtest.Populate(&bus))

				const messages = 2000
				var senders sync.WaitGroup
				for n := range messages {
					senders.Go(func() {
						time.Sleep(time.Duration(n) * 200 * time.Microsecond)
						assert.NoError(t, topic.Publish(t.Context(), bus, n))
						url, err := ask.Call(t.Context(), bus, 0)
						assert.NoError(t, err)
						assert.NotEqual(t, "broken", url)
					})
				}
				for i := range 12 {
					_, err := a.TryReconfigure(text([]string{fmt.Sprint("v", i), "broken"}[i%2]))
					assert.Equal(t, i%2 == 1, err != nil, err)
				}
				senders.Wait()
				synctest.Wait()
				count := 0
				for range seen.Range {
					count++
				}
				assert.Equal(t, messages, count)
				assert.Equal(t, 1, bus.Addresses()[0].Handlers)
				a.Reconfigure(redeploying)
				assert.Empty(t, bus.Addresses())
			})
		}
	}
}

type asker struct{ teller }

func (a *asker) Start(ctx context.Context) error {
	if a.teller.(contextual).ask(ctx) == "" {
		return errors.New("no answer")
	}
	return nil
}

type contextual struct {
	teller
	ask func(context.Context) string
}

func TestANewEntryReachesAnotherOnTheBusAsItStartsAndClientsFollow(t *testing.T) {
	ask := fxbus.NewEndpoint[int, string]("ask")
	tellers := fxbus.Interface[teller]{
		Client: func(bus *fxbus.Bus, opts ...fxbus.Option) teller {
			return contextual{ask: func(ctx context.Context) string {
				url, _ := ask.With(opts...).Call(ctx, bus, 0)
				return url
			}}
		},
		Handlers: func(y teller) []fxbus.Handler {
			return []fxbus.Handler{ask.Handler(func(context.Context, int) (string, error) { return y.tell(), nil })}
		},
	}
	var clients fxbus.Clients[teller]
	base := redeploying + `"registry:tellers".config.redeploy = true` + "\n"
	a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		return fx.Options(fxbus.Client(tellers), fxbus.Collect(tellers, "tellers"), fxregistry.Module(conf,
			fxregistry.Define("Tally", func(c depotConfig) *tally { return &tally{depot: newDepot(c)} }, fxregistry.Config[depotConfig](), fxbus.Serve(tellers)),
			fxregistry.Define("Asker", func(y teller) *asker { return &asker{y} })))
	}, fxtest.Text(base), fxtest.Populate(&clients))
	a.Reconfigure(base + `"registry:live".asker.main = Asker, "registry:tellers".y.main = Tally, y {url = a, delay = 10ms}`)
	assert.Equal(t, []string{"y"}, clients.IDs())
	a.AssertStartsBefore("y", "asker")
	changed := a.Reconfigure(base + `"registry:live".asker.main = Asker, "registry:tellers".y.main = Tally, y.url = b`)
	assert.Equal(t, []string{"y"}, changed.Rebuilt, "a client reaches it by name")
	a.AssertStartsBefore("y", "asker")
}

type chief struct {
	url   string
	terms chan string
}

func (c *chief) Run(ctx context.Context) error {
	c.terms <- "begin " + c.url
	<-ctx.Done()
	c.terms <- "end " + c.url
	return nil
}

func TestWorkOnTheLeaderIsRedeployedWithoutOverlap(t *testing.T) {
	terms := make(chan string, 4)
	text := redeploying + `"registry:live".chief.main = Chief, chief.url = `
	a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		newChief := func(c depotConfig) *chief { return &chief{c.URL, terms} }
		return fx.Options(cluster.Module(), fxregistry.Module(conf, fxregistry.Define("Chief", newChief, fxregistry.Config[depotConfig](), cluster.AsLeader())))
	}, fxtest.NewCluster().Member("one"), fxtest.Text(text+"a"))
	assert.Equal(t, "begin a", <-terms)
	a.Reconfigure(text + "b")
	assert.Equal(t, []string{"end a", "begin b"}, []string{<-terms, <-terms})
}

func TestAnEntrysHooksGoWithIt(t *testing.T) {
	var calls []string
	text := redeploying + `"registry:live".h.main = Hooked, h.url = `
	a := fxtest.Start(t, func(conf *fxconf.Config) fx.Option {
		return fxregistry.Module(conf, fxregistry.Define("Hooked", func(c depotConfig, lc fx.Lifecycle) int {
			lc.Append(fx.StartStopHook(func() { calls = append(calls, "start "+c.URL) }, func() { calls = append(calls, "stop "+c.URL) }))
			return 0
		}, fxregistry.Config[depotConfig]()))
	}, fxtest.Text(text+"a"))
	a.Reconfigure(text + "b")
	assert.False(t, slices.ContainsFunc(a.Supervisor().Snapshot(), func(s service.Status) bool { return s.State != service.StateRunning }))
	a.Stop()
	assert.Equal(t, []string{"start a", "start b", "stop a", "stop b"}, calls)
}

type warmer struct {
	ref fxregistry.Ref[*depot]
	saw string
}

func (w *warmer) Start(ctx context.Context) error {
	return w.ref.Use(ctx, func(d *depot) error {
		w.saw = d.URL
		return nil
	})
}

type quitter struct{ depotConfig }

func (q *quitter) Run(ctx context.Context) error {
	if q.URL == "taken" {
		return errors.New("the port is taken")
	}
	<-ctx.Done()
	return nil
}

// flaky is a depot that cannot start while down is set.
type flaky struct {
	*depot
	down *atomic.Bool
}

func (f *flaky) Start(ctx context.Context) error {
	if f.down.Load() {
		return errors.New("down")
	}
	return f.depot.Start(ctx)
}

func assorted(down *atomic.Bool) func(*fxconf.Config) fx.Option {
	section := fxregistry.Config[depotConfig]()
	return func(conf *fxconf.Config) fx.Option {
		return fxregistry.Module(conf,
			fxregistry.Define("Depot", newDepot, section),
			fxregistry.Define("Warmer", func(_ depotConfig, ref fxregistry.Ref[*depot]) *warmer { return &warmer{ref: ref} }, section),
			fxregistry.Define("Quitter", func(c depotConfig) *quitter { return &quitter{c} }, section),
			fxregistry.Define("Flaky", func(c depotConfig) *flaky { return &flaky{newDepot(c), down} }, section),
			fxregistry.Define("Stuck", func() *ledger { time.Sleep(time.Minute); return nil }))
	}
}

func statesOf(a *fxtest.App) map[string]service.State {
	states := map[string]service.State{}
	for _, s := range a.Supervisor().Snapshot() {
		states[s.Name] = s.State
	}
	return states
}

func TestANewEntrysRefLeadsToTheNewGeneration(t *testing.T) {
	var warmers fxregistry.Ref[*warmer]
	a := fxtest.Start(t, assorted(nil), fxtest.Text(redeploying), fxtest.Populate(&warmers))
	for _, url := range []string{"a", "b"} {
		a.Reconfigure(redeploying + `"registry:live" {w.main = Warmer, d {main = Depot, overlap = false}}, d.url = ` + url + ", w.url = " + url)
		assert.Equal(t, url, current(t, warmers).saw)
	}
}

func TestARunThatFailsAtOnceOrAConstructorThatHangsRefusesTheReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := fxtest.Start(t, assorted(nil), fxtest.Text(redeploying))
		_, err := a.TryReconfigure(redeploying + `"registry:live".q.main = Quitter, q.url = taken`)
		assert.ErrorContains(t, err, "the port is taken")
		_, err = a.TryReconfigure(redeploying + `"registry:live".s.main = Stuck`)
		assert.ErrorContains(t, err, "the constructor of Stuck has not returned")
		a.Reconfigure(redeploying + `"registry:live".q.main = Quitter, q.url = free`)
		time.Sleep(time.Minute)
		assert.True(t, a.Supervisor().Readiness(t.Context()).OK)
	})
}

func TestAValueThatCannotBeRestoredFailsLikeAnyOther(t *testing.T) {
	for policy, want := range map[string]service.State{"critical = false": service.StateFailed, "restart.budget = -1": service.StateRunning} {
		synctest.Test(t, func(t *testing.T) {
			var down atomic.Bool
			text := redeploying + `"registry:live".f {main = Flaky, overlap = false, ` + policy + "}, f.url = "
			a := fxtest.Start(t, assorted(&down), fxtest.Text(text+"a"), fxtest.MayFail("f"))
			down.Store(true)
			_, err := a.TryReconfigure(text + "b")
			require.Error(t, err)
			down.Store(false)
			time.Sleep(time.Minute)
			assert.Equal(t, want, statesOf(a)["f"])
			assert.NoError(t, a.TryStop())
		})
	}
}

func TestNonCriticalEntriesDoNotKeepOthersFromBeingRebuilt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			down  atomic.Bool
			flake fxregistry.Ref[*flaky]
		)
		a := fxtest.Start(t, assorted(&down), fxtest.Populate(&flake), fxtest.MayFail("f", "mail"), fxtest.Text(redeploying+`"registry:live" {
			f {main = Flaky, critical = false, restart {rebuild = true, budget = 3}}
			mail {main = Depot, critical = false, dependsOn = [f]}
			q {main = Quitter, dependsOn = [f]}
		}, f.url = a, mail.url = broken, q.url = free`))
		close(current(t, flake).crash)
		time.Sleep(10 * time.Second)
		assert.Equal(t, map[string]service.State{"f": service.StateRunning, "mail": service.StateFailed, "q": service.StateRunning}, statesOf(a))

		down.Store(true)
		close(current(t, flake).crash)
		time.Sleep(10 * time.Second)
		assert.Equal(t, map[string]service.State{"f": service.StateFailed, "mail": service.StateFailed, "q": service.StateRunning}, statesOf(a))
		assert.NoError(t, a.TryStop())
	})
}

func TestAStopDuringAGapEndsTheWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		text := redeploying + `"registry:live".d {main = Depot, overlap = false}, d.url = `
		var lastWords error
		a := fxtest.Start(t, assorted(nil), fxtest.Text(text+"a"), fxtest.With(fx.Invoke(func(lc fx.Lifecycle, ref fxregistry.Ref[*depot]) {
			lc.Append(fx.StopHook(func(ctx context.Context) { lastWords = ref.Use(ctx, nil) }))
		})))
		go a.TryReconfigure(text + "b, d.delay = 5s") //nolint:errcheck // it is cut short
		time.Sleep(time.Second)
		assert.NoError(t, a.TryStop())
		assert.ErrorIs(t, lastWords, fxregistry.ErrNotDeployed)
		time.Sleep(time.Minute)
	})
}

func TestAnEntryThatMovesKeepsItsName(t *testing.T) {
	a := fxtest.Start(t, assorted(nil), fxtest.Text(redeploying+`"registry:live".d.main = Depot, d.url = a`))
	a.Reconfigure(redeploying + `"registry:other" {config.redeploy = true, d.main = Depot}, d.url = a`)
	assert.Equal(t, map[string]service.State{"d": service.StateRunning}, statesOf(a))
}
