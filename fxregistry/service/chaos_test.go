package service_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// world is a random graph of services that misbehave, and the referee that watches them.
type world struct {
	t       *testing.T
	mu      sync.Mutex
	rng     *rand.Rand
	trouble float64 // the chance that a call misbehaves
	actors  []*actor
	release chan struct{}
	hung    atomic.Int64
}

type actor struct {
	*world
	name string
	// needs holds all that it depends on, however indirectly; direct, those with no service between.
	needs, direct []*actor
	// loose is set where a policy lets its dependants run without it.
	loose, restarts bool
	starts, stops   int
	starting, up    bool
	abandoned       bool
}

// act does something at random: works for a while, perhaps deaf to its context, fails, panics or hangs.
func (a *actor) act(ctx context.Context, longest time.Duration) error {
	a.mu.Lock()
	d, bad, how := time.Duration(a.rng.Int64N(int64(longest))), a.rng.Float64() < a.trouble, a.rng.IntN(4)
	a.mu.Unlock()
	if err := takes(d)(ctx); err != nil && how != 0 || !bad {
		return err
	}
	switch how {
	case 1:
		panic("oh no")
	case 2:
		a.mu.Lock()
		a.abandoned = true
		a.mu.Unlock()
		a.hung.Add(1)
		<-a.release
	}
	return errBoom
}

func (a *actor) locked(fn func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	fn()
}

func (a *actor) Start(ctx context.Context) error {
	a.locked(func() {
		assert.False(a.t, a.up || a.starting, "%s is started twice", a.name)
		for _, dep := range a.direct {
			// One that restarts may have failed in this very instant.
			assert.True(a.t, dep.up || dep.loose || dep.restarts && dep.starts > 0, "%s starts before %s runs", a.name, dep.name)
		}
		a.starting = true
	})
	defer a.locked(func() { a.starting = false })
	if err := a.act(ctx, time.Second); err != nil {
		return err
	}
	a.locked(func() { a.up, a.starts = true, a.starts+1 })
	return nil
}

func (a *actor) Run(ctx context.Context) error {
	if err := service.Go(ctx, func(ctx context.Context) error { return a.act(ctx, time.Minute) }); err != nil {
		return nil // it is being stopped already
	}
	service.Ready(ctx)
	return a.act(ctx, time.Minute)
}

func (a *actor) Stop(ctx context.Context) error {
	a.locked(func() {
		assert.NoError(a.t, ctx.Err(), "%s is stopped with a dead context", a.name)
		assert.Equal(a.t, a.starts, a.stops+1, "%s is stopped without a start to match", a.name)
		a.stops++
		for _, other := range a.actors {
			if slices.Contains(other.needs, a) && !other.abandoned && !a.alone() {
				assert.False(a.t, other.up || other.starting, "%s stops before its dependant %s", a.name, other.name)
			}
		}
	})
	defer a.locked(func() { a.up = false })
	return a.act(ctx, time.Second)
}

// alone reports whether its policy has it stopped without its dependants.
func (a *actor) alone() bool { return a.restarts && a.loose }

func (w *world) wire() []fx.Option {
	var options []fx.Option
	var needs, direct [][]*actor // of each node, service or not
	var owners []*actor
	for i := range 2 + w.rng.IntN(14) {
		a := &actor{world: w, name: strconv.Itoa(i)}
		tags := slices.Repeat(on(`optional:"true" name:"-"`), 3)
		for k := range min(i, w.rng.IntN(4)) {
			dep := w.rng.IntN(i)
			tags[k], a.needs = fmt.Sprintf(`name:"%d"`, dep), append(a.needs, needs[dep]...)
			if owners[dep] == nil {
				a.direct = append(a.direct, direct[dep]...)
			} else {
				a.needs, a.direct = append(a.needs, owners[dep]), append(a.direct, owners[dep])
			}
		}
		needs, direct = append(needs, a.needs), append(direct, a.direct)
		constructor := fx.Annotate(func(_, _, _ *actor) *actor { return a }, fx.ParamTags(tags...), fx.ResultTags(fmt.Sprintf(`name:"%d"`, i)))
		if w.rng.IntN(5) == 0 {
			owners, options = append(owners, nil), append(options, fx.Provide(constructor))
			continue
		}
		owners, w.actors = append(owners, a), append(w.actors, a)
		options = append(options, service.Provide(constructor, a.policy()...))
	}
	for range w.rng.IntN(3) {
		hook := &actor{world: w, name: "hook"}
		w.actors = append(w.actors, hook)
		options = append(options, fx.Invoke(func(lc fx.Lifecycle) { lc.Append(fx.Hook{OnStart: hook.Start, OnStop: hook.Stop}) }))
	}
	w.rng.Shuffle(len(options), func(i, j int) { options[i], options[j] = options[j], options[i] })
	return options
}

func (a *actor) policy() []service.Option {
	opts := []service.Option{service.Named(a.name), service.InPhase(service.Phase(100 * max(-1, a.rng.IntN(8)-5)))}
	if a.rng.IntN(4) == 0 {
		opts = append(opts, service.SignalsReady())
	}
	a.restarts = a.rng.IntN(3) == 0
	if a.restarts {
		a.loose = a.rng.IntN(2) == 0
		opts = append(opts, service.Restart(service.RestartPolicy{Budget: 3, Dependants: !a.loose}))
	}
	if a.rng.IntN(4) == 0 {
		a.loose, opts = true, append(opts, service.NonCritical())
	}
	return opts
}

func TestRandomGraphsUnderRandomTrouble(t *testing.T) {
	outcomes, stacks := map[string]int{}, make([]byte, 1<<20)
	for seed := range uint64(1500) {
		synctest.Test(t, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 1))
			w := &world{t: t, rng: rng, trouble: []float64{0, 0.02, 0.1, 0.3}[rng.IntN(4)], release: make(chan struct{})}
			var supervisor *service.Supervisor
			a := fx.New(fx.NopLogger, fx.Supply(slog.New(slog.DiscardHandler)), fx.Populate(&supervisor),
				service.Module(service.StartTimeout(5*time.Second), service.StopTimeout(5*time.Second)), fx.Options(w.wire()...))
			require.NoError(t, a.Err())
			cancelAfter, life, grace := time.Duration(rng.Int64N(int64(20*time.Second))), time.Duration(rng.Int64N(int64(2*time.Minute))), time.Duration(1+rng.IntN(30))*time.Second

			ctx, cancel := context.WithCancel(t.Context())
			defer time.AfterFunc(cancelAfter, cancel).Stop()
			outcome := "start failed"
			if a.Start(ctx) == nil {
				time.Sleep(life)
				outcome = "ran"
			} else if ctx.Err() != nil {
				outcome = "cancelled"
			}
			_ = a.Stop(within(t, grace))
			require.NoError(t, supervisor.Wait(t.Context()))
			synctest.Wait()
			if outcome == "ran" && supervisor.Err() != nil {
				outcome = "failed later"
			}
			outcomes[outcome]++

			for _, actor := range w.actors {
				actor.locked(func() { assert.Equal(t, actor.starts, actor.stops, "%s's starts and stops", actor.name) })
			}
			left := strings.Count(string(stacks[:runtime.Stack(stacks, true)]), "created by github.com/fxkit/fxkit/fxregistry/service.")
			assert.EqualValues(t, w.hung.Load(), left, "goroutines beside the hung ones")
			close(w.release)
		})
		require.False(t, t.Failed(), "seed %d", seed)
	}
	for _, outcome := range on("ran", "cancelled", "start failed", "failed later") {
		assert.Greater(t, outcomes[outcome], 50, outcome)
	}
}
