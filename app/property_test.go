package app_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxserver"
)

// This file writes random applications. model_test.go says what the docs promise of them.

type role int

const (
	aService       role = iota
	anEntry             // of a registry
	aServer             // fxserver's own under app.Run, and a stand-in in fake time
	aBeforeListen       // app.BeforeListen
	aPlainValue         // fx.Provide
	aHookedValue        // fx.Provide, with a hook
	aHook               // fx.Invoke, with a hook
	aSubscriber         // fx.Invoke, with a subscription
	aHandedOnValue      // an entry that returns the service that it takes
)

// part is one thing that the application's author has written. It takes only earlier parts.
type part struct {
	*world
	name         string
	role         role
	takes, after []*part
	module       int // 0 for the root; each other is nested in the one before, or beside it
	takesPrivate bool

	phase                        service.Phase
	nonCritical, restarts        bool
	withDependants               bool
	crashes, neverStarts         bool
	publishes, servesSubscribing bool

	record
}

type world struct {
	t        *testing.T
	fakeTime bool
	parts    []*part
	// private holds what each module's fx.Private value takes.
	private map[int]*part
	crash   chan struct{}

	mu         sync.Mutex
	rng        *rand.Rand
	clock      int
	stopping   bool
	published  int // without an error
	warnings   buffer
	supervisor *service.Supervisor
}

type (
	// token is what each part provides, where that need not be the service itself.
	token   any
	private struct{}
	inputs  struct{ bus *fxbus.Bus }
)

var news = fxbus.NewTopic[int]("news")

func newWorld(t *testing.T, seed uint64, fakeTime bool) *world {
	rng := rand.New(rand.NewPCG(seed, 2))
	w := &world{t: t, fakeTime: fakeTime, rng: rng, private: map[int]*part{}, crash: make(chan struct{})}
	oneIn := func(n int) bool { return rng.IntN(n) == 0 }
	var providers, services []*part
	roles := []role{aService, aService, aService, anEntry, anEntry, aServer, aBeforeListen, aPlainValue, aHookedValue, aHook, aHook, aSubscriber, aHandedOnValue}
	for i := range 3 + rng.IntN(12) {
		p := &part{world: w, name: "p" + strconv.Itoa(i), role: roles[rng.IntN(len(roles))]}
		if p.role == aHandedOnValue && len(services) == 0 || p.role == aBeforeListen && slices.ContainsFunc(w.parts, p.hasSameRole) {
			p.role = aService
		}
		for range min(len(providers), rng.IntN(3)) {
			p.takes = append(p.takes, providers[rng.IntN(len(providers))])
		}
		switch p.role {
		case aServer:
			p.takes, p.phase = nil, service.PhaseServe
		case aBeforeListen:
			p.takes, p.name, p.phase = nil, "before listening", service.PhaseServe-1
		case aHandedOnValue:
			p.takes = []*part{services[rng.IntN(len(services))]}
		case aService, anEntry:
			p.phase = []service.Phase{service.PhaseInit, service.PhaseReady, 0, 0, 0, 0, 0}[rng.IntN(7)]
			p.nonCritical, p.restarts, p.withDependants = oneIn(5), oneIn(3), !oneIn(3)
			p.crashes, p.neverStarts = (p.restarts || p.nonCritical) && !oneIn(3), p.nonCritical && !p.restarts && oneIn(3)
			p.publishes, p.servesSubscribing = oneIn(3), p.role == anEntry && oneIn(2)
			if len(services) > 0 && oneIn(3) {
				p.after = append(p.after, services[rng.IntN(len(services))])
			}
			services = append(services, p)
		default:
		}
		if !slices.Contains([]role{anEntry, aServer, aBeforeListen, aHandedOnValue}, p.role) {
			p.module = rng.IntN(4)
			p.takesPrivate = w.private[p.module] != nil && oneIn(2)
		}
		// dig takes it for a cycle if one private value is made from another of its type.
		usesPrivate := p.takesPrivate || slices.ContainsFunc(p.dependencies(), func(dep *part) bool { return dep.takesPrivate })
		if module := 1 + rng.IntN(3); p.role == aService && w.private[module] == nil && !usesPrivate {
			w.private[module] = p
		}
		if p.role != aHook && p.role != aSubscriber && p.role != aBeforeListen {
			providers = append(providers, p)
		}
		w.parts = append(w.parts, p)
	}
	return w
}

func (p *part) hasSameRole(other *part) bool { return other.role == p.role }

// dawdle gives what runs out of order the time to show it.
func (w *world) dawdle() {
	w.mu.Lock()
	n := w.rng.IntN(50)
	w.mu.Unlock()
	if w.fakeTime {
		time.Sleep(time.Duration(1+n) * time.Millisecond)
		return
	}
	for range n {
		runtime.Gosched()
	}
}

// actor is a part as a service.
type actor struct {
	part *part
	inputs
}

func (a *actor) Start(context.Context) error {
	a.part.beginStart()
	a.part.dawdle()
	if a.part.neverStarts {
		a.part.endStart(false)
		return errors.New("never")
	}
	a.part.endStart(true)
	return nil
}

func (a *actor) Run(ctx context.Context) error {
	select {
	case <-ctx.Done():
	case <-a.part.crash:
		if a.part.crashesNow() {
			return errors.New("crash")
		}
	}
	return nil
}

func (a *actor) Stop(ctx context.Context) error {
	a.part.beginStop()
	defer a.part.endStop()
	a.part.dawdle()
	if a.part.publishes && a.part.isStopping() {
		a.part.publish(ctx, a.bus)
	}
	return nil
}

func (p *part) handle(context.Context, int) error {
	p.dawdle()
	p.noteHandled()
	return nil
}

// function returns a function for fx that takes what the part does, and passes the lifecycle, the bus and the first of those to body.
func function[T any](p *part, body func(fx.Lifecycle, inputs, token) T, annotations ...fx.Annotation) any {
	const none = `optional:"true" name:"-"`
	tags := []string{"", none, none, none, none}
	if p.publishes || p.role == aSubscriber {
		tags[1] = ""
	}
	if p.takesPrivate {
		tags[2] = ""
	}
	for i, taken := range p.takes {
		tags[3+i] = `name:"` + taken.name + `"`
	}
	return fx.Annotate(func(lc fx.Lifecycle, bus *fxbus.Bus, _ private, first, _ token) T {
		p.noteConstructed()
		return body(lc, inputs{bus}, first)
	}, append(annotations, fx.ParamTags(tags...))...)
}

func (p *part) newActor(_ fx.Lifecycle, in inputs, _ token) token { return &actor{p, in} }

func (p *part) appendHook(lc fx.Lifecycle) {
	a := &actor{part: p}
	lc.Append(fx.Hook{OnStart: a.Start, OnStop: a.Stop})
}

func (p *part) supervision() []service.Option {
	var opts []service.Option
	for _, other := range p.after {
		opts = append(opts, service.After(other.name))
	}
	if p.nonCritical {
		opts = append(opts, service.NonCritical())
	}
	if p.restarts {
		opts = append(opts, service.Restart(service.RestartPolicy{Backoff: time.Millisecond, Dependants: p.withDependants}))
	}
	return opts
}

// option writes a part that is no entry.
func (p *part) option() fx.Option {
	named := fx.ResultTags(`name:"` + p.name + `"`)
	switch {
	case p.role == aServer && !p.fakeTime:
		return fx.Options(fxserver.Module(p.name), fx.Provide(fx.Annotate(func(*fxserver.Server) token { return 0 }, fx.ParamTags(`name:"`+p.name+`"`), named)))
	case p.role == aServer, p.role == aService:
		return service.Provide(function(p, p.newActor, named), append(p.supervision(), service.Named(p.name), service.InPhase(p.phase))...)
	case p.role == aBeforeListen:
		return app.BeforeListen(func(ctx context.Context, _ struct{}) error { return (&actor{part: p}).Start(ctx) })
	case p.role == aPlainValue:
		return fx.Provide(function(p, func(fx.Lifecycle, inputs, token) token { return 0 }, named))
	case p.role == aHookedValue:
		return fx.Provide(function(p, func(lc fx.Lifecycle, _ inputs, _ token) token { p.appendHook(lc); return 0 }, named))
	case p.role == aHook:
		return fx.Invoke(function(p, func(lc fx.Lifecycle, _ inputs, _ token) error { p.appendHook(lc); return nil }))
	default:
		return fx.Invoke(function(p, func(_ fx.Lifecycle, in inputs, _ token) error {
			_, err := news.Subscribe(in.bus, p.handle)
			return err
		}))
	}
}

func (p *part) definition() fxregistry.Definition {
	if p.role == aHandedOnValue {
		return fxregistry.Define(p.name, function(p, func(_ fx.Lifecycle, _ inputs, taken token) token { return taken }), fxregistry.ByNameOnly())
	}
	opts := []fxregistry.Option{fxregistry.ByNameOnly(), fxregistry.Supervise(p.supervision()...)}
	if p.servesSubscribing {
		opts = append(opts, fxbus.Serve(fxbus.Interface[token]{Handlers: func(token) []fxbus.Handler { return []fxbus.Handler{news.Handler(p.handle)} }}))
	}
	return fxregistry.Define(p.name, function(p, p.newActor), opts...)
}

func (p *part) isEntry() bool { return p.role == anEntry || p.role == aHandedOnValue }

func (w *world) configuration() (opts []fxconf.Option) {
	registries := map[service.Phase]string{service.PhaseInit: "system-init", service.PhaseMain: "main", service.PhaseReady: "system-ready"}
	for _, p := range w.parts {
		if p.isEntry() {
			opts = append(opts, fxconf.Set("registry:"+registries[p.phase]+"."+p.name+".main", p.name))
		} else if p.role == aServer && !w.fakeTime {
			opts = append(opts, fxconf.Set(p.name+".http", map[string]any{"host": "127.0.0.1", "port": 0}))
		}
	}
	return opts
}

func (w *world) compose(conf *fxconf.Config) fx.Option {
	var (
		modules     [4][]fx.Option
		definitions []fxregistry.Definition
	)
	for _, p := range w.parts {
		if p.isEntry() {
			definitions = append(definitions, p.definition())
		} else {
			modules[p.module] = append(modules[p.module], p.option())
		}
	}
	modules[0] = append(modules[0], fxregistry.Module(conf, definitions...))
	for module := 3; module >= 0; module-- {
		if source := w.private[module]; source != nil {
			newPrivate := fx.Annotate(func(token) private { return private{} }, fx.ParamTags(`name:"`+source.name+`"`))
			modules[module] = append(modules[module], fx.Provide(fx.Private, newPrivate))
		}
		opts := modules[module]
		w.rng.Shuffle(len(opts), func(i, j int) { opts[i], opts[j] = opts[j], opts[i] })
		if module > 0 {
			parent := w.rng.IntN(module)
			modules[parent] = append(modules[parent], fx.Module(strconv.Itoa(module), opts...))
		}
	}
	return fx.Options(append(modules[0], fx.Invoke(w.observe))...)
}

// observe follows the real servers, which have no code of ours in them.
func (w *world) observe(supervisor *service.Supervisor) {
	w.supervisor = supervisor
	supervisor.OnChange(func(e service.Event) {
		i := slices.IndexFunc(w.parts, func(p *part) bool { return p.name == e.Service && p.role == aServer && !w.fakeTime })
		if i < 0 {
			return
		}
		p := w.parts[i]
		map[service.State]func(){
			service.StateStarting: p.beginStart, service.StateRunning: func() { p.endStart(true) },
			service.StateStopping: p.beginStop, service.StateTerminated: p.endStop,
		}[e.To]()
	})
}

// recovered reports whether every crash has happened, and every restart is over.
func (w *world) recovered() bool {
	toCrash := map[string]bool{}
	w.mu.Lock()
	for _, p := range w.parts {
		toCrash[p.name] = p.crashes && !p.startedSinceCrash
	}
	w.mu.Unlock()
	// The snapshot comes second: an older one might be from before the crashes.
	return !slices.ContainsFunc(w.supervisor.Snapshot(), func(s service.Status) bool {
		return s.State != service.StateFailed && (toCrash[s.Name] || s.State != service.StateRunning)
	})
}

// caughtUp reports whether every subscriber has handled all that was published.
func (w *world) caughtUp() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !slices.ContainsFunc(w.parts, func(p *part) bool {
		return (p.role == aSubscriber || p.servesSubscribing) && p.handled < w.published
	})
}

// live is the application's life between its start and the request to stop.
func (w *world) live(bus *fxbus.Bus) {
	close(w.crash)
	if w.fakeTime {
		time.Sleep(time.Minute)
	} else {
		assert.Eventually(w.t, w.recovered, 30*time.Second, time.Millisecond)
		// A paused subscription comes back just after the services that it uses, which no snapshot shows.
		w.publish(context.Background(), bus)
		assert.Eventually(w.t, w.caughtUp, 30*time.Second, time.Millisecond)
	}
	assert.True(w.t, w.recovered())
	w.mu.Lock()
	w.stopping = true
	w.mu.Unlock()
	for range 3 {
		w.publish(context.Background(), bus)
	}
}

func (w *world) String() string {
	var lines []string
	names := func(parts []*part) (all []string) {
		for _, p := range parts {
			all = append(all, p.name)
		}
		return all
	}
	for _, p := range w.parts {
		lines = append(lines, fmt.Sprintf("%s: role %d, phase %d, constructed %d, takes %v, after %v", p.name, p.role, p.phase, p.constructed, names(p.allTaken()), names(p.after)))
	}
	return strings.Join(lines, "\n") + "\n" + w.warnings.String()
}

func (w *world) log() slog.Handler {
	return slog.NewTextHandler(&w.warnings, &slog.HandlerOptions{Level: slog.LevelWarn})
}

func TestRandomApplicationsOnFxKeepTheDocumentedRules(t *testing.T) {
	conflicts := 0
	for seed := range uint64(600) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, seed, true)
			conf, err := fxconf.Load(t.Context(), w.configuration()...)
			require.NoError(t, err)
			var bus *fxbus.Bus
			a := fx.New(fx.NopLogger, fx.Supply(slog.New(w.log())), fxconf.Module(conf), service.Module(), fxbus.Module(), w.compose(conf), fx.Populate(&bus))
			require.NoError(t, a.Start(t.Context()), "seed %d\n%s", seed, w)
			w.live(bus)
			assert.NoError(t, a.Stop(t.Context()))
			w.judge()
			require.False(t, t.Failed(), "seed %d\n%s", seed, w)
			if w.hasConflict() {
				conflicts++
			}
		})
	}
	assert.InDelta(t, 300, conflicts, 200, "both those with a conflict and those without are tried")
}

func TestRandomApplicationsUnderRunKeepTheDocumentedRules(t *testing.T) {
	for seed := range uint64(150) {
		w := newWorld(t, seed+1000, false)
		ctx, cancel := context.WithCancel(t.Context())
		var (
			bus     *fxbus.Bus
			started = make(chan struct{})
			ended   = make(chan result, 1)
		)
		compose := func(conf *fxconf.Config) fx.Option { return fx.Options(w.compose(conf), fx.Populate(&bus)) }
		go func() {
			ended <- execute(ctx, compose, nil, app.Config(w.configuration()...), app.LogHandler(untilStarted{w.log(), started}))
		}()
		select {
		case <-started:
			w.live(bus)
		case got := <-ended:
			t.Fatalf("seed %d did not start: %v\n%s", seed, got, w)
		}
		cancel()
		assert.Equal(t, result{}, <-ended)
		w.judge()
		require.False(t, t.Failed(), "seed %d\n%s", seed, w)
	}
}

// untilStarted closes a channel when the application logs that it has started.
type untilStarted struct {
	slog.Handler
	started chan struct{}
}

func (u untilStarted) WithAttrs([]slog.Attr) slog.Handler         { return u }
func (untilStarted) Enabled(_ context.Context, l slog.Level) bool { return l >= slog.LevelInfo }

func (u untilStarted) Handle(ctx context.Context, r slog.Record) error {
	if r.Message == "started" {
		close(u.started)
	}
	if r.Level < slog.LevelWarn {
		return nil
	}
	return u.Handler.Handle(ctx, r)
}
