package fxregistry_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxtest"
)

var seeds = flag.Uint64("seeds", 150, "how many sequences of configurations the property test tries")

const pieces = 6

// pieceSpec is one entry of a random configuration. Its exported fields are its section.
type pieceSpec struct {
	Version int    `json:"version"`
	Fault   string `json:"fault"`
	// takes and after are earlier entries, or -1.
	takes, after, instances int
	exclusive               bool
}

type layout map[int]pieceSpec

func (l layout) String() string {
	text := `"registry:pieces".config.redeploy = true` + "\n"
	for _, id := range slices.Sorted(maps.Keys(l)) {
		s, dependsOn := l[id], ""
		if s.after >= 0 {
			dependsOn = fmt.Sprint("p", s.after)
		}
		text += fmt.Sprintf(`"registry:pieces".p%d {main = "Takes%d", dependsOn = [%s], overlap = %t, options.instances = %d}`+"\n", id, s.takes, dependsOn, !s.exclusive, s.instances)
		text += fmt.Sprintf("p%d {version = %d, fault = %q}\n", id, s.Version, s.Fault)
	}
	return text
}

// changed returns a layout that differs in a few entries, and in which each has what it depends on.
func (l layout) changed(random *rand.Rand, faults []string) layout {
	next := maps.Clone(l)
	earlier := func(id int) int {
		if other := random.IntN(id+1) - 1; next[other].instances > 0 {
			return other
		}
		return -1
	}
	for range 1 + random.IntN(3) {
		id := random.IntN(pieces)
		s := next[id]
		switch random.IntN(4) {
		case 0:
			delete(next, id)
			continue
		case 1:
			s.instances = 0
		}
		if s.instances == 0 {
			s = pieceSpec{takes: earlier(id), after: earlier(id), instances: 1 + random.IntN(2), exclusive: random.IntN(4) == 0}
		}
		s.Version, s.Fault = random.IntN(1000), faults[random.IntN(len(faults))]
		next[id] = s
	}
	for id, s := range next {
		if next[s.takes].instances == 0 {
			s.takes = -1
		}
		if next[s.after].instances == 0 {
			s.after = -1
		}
		next[id] = s
	}
	return next
}

// differs reports whether an entry, or any that it depends on, is not as in another layout.
func (l layout) differs(other layout, id int) bool {
	s, present := l[id]
	return s != other[id] || present && (l.differs(other, s.takes) || l.differs(other, s.after))
}

// workshop watches the pieces for anything out of order.
type workshop struct {
	t  *testing.T
	mu sync.Mutex
	// specs holds each entry that has been tried, by its id and version.
	specs   map[[2]int]pieceSpec
	all     []*piece
	release chan struct{} // ends all that hangs
}

type piece struct {
	*workshop
	id      string
	section pieceSpec
	taken   *piece

	starts, stops int
	running       bool
}

func (w *workshop) alive(id string) (found []*piece) {
	for _, p := range w.all {
		if p.running && (id == "" || p.id == id) {
			found = append(found, p)
		}
	}
	return found
}

func (p *piece) Start(ctx context.Context) error {
	time.Sleep(time.Duration(p.section.Version) * time.Millisecond)
	switch p.section.Fault {
	case "start":
		return errors.New("no start")
	case "slow start":
		<-ctx.Done()
		return ctx.Err()
	case "hung start":
		<-p.release
		return errors.New("no start")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	assert.True(p.t, p.taken == nil || p.taken.running, "%s starts while what it takes is not running", p.id)
	spec := p.specs[[2]int{int(p.id[1] - '0'), p.section.Version}]
	for _, other := range p.alive(p.id) {
		assert.True(p.t, !spec.exclusive || other.section == p.section, "%s overlaps", p.id)
	}
	p.starts++
	p.running = true
	return nil
}

func (p *piece) Stop(context.Context) error {
	time.Sleep(time.Duration(p.section.Version) * time.Millisecond)
	p.mu.Lock()
	for _, other := range p.alive("") {
		assert.NotSame(p.t, p, other.taken, "%s stops before %s, which takes it", p.id, other.id)
	}
	p.stops++
	p.running = false
	p.mu.Unlock()
	switch p.section.Fault {
	case "hung stop":
		<-p.release
	case "stop":
		return errors.New("no stop")
	}
	return nil
}

// foreman is fixed, and uses whichever p0 there is from its start to its stop.
type foreman struct{ first fxregistry.Ref[*piece] }

func (f *foreman) check(ctx context.Context) error {
	_ = f.first.Use(ctx, func(p *piece) error {
		time.Sleep(30 * time.Millisecond)
		p.mu.Lock()
		defer p.mu.Unlock()
		assert.True(p.t, p.running, "a leased value is not running")
		return nil
	})
	return nil
}

func (f *foreman) Run(ctx context.Context) error {
	return service.Repeat(ctx, service.FixedDelay(70*time.Millisecond), f.check)
}

func (w *workshop) compose(conf *fxconf.Config) fx.Option {
	construct := func(entry fxregistry.Entry, section pieceSpec, taken *piece) (*piece, error) {
		switch section.Fault {
		case "constructor":
			return nil, errors.New("no value")
		case "panic":
			panic("no value")
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.all = append(w.all, &piece{workshop: w, id: entry.ID, section: section, taken: taken})
		return w.all[len(w.all)-1], nil
	}
	var definitions []fxregistry.Definition
	for id := -1; id < pieces; id++ {
		tagged := fx.Annotate(construct, fx.ParamTags("", "", fmt.Sprintf(`name:"p%d" optional:"%t"`, id, id < 0)))
		definitions = append(definitions, fxregistry.Define(fmt.Sprint("Takes", id), tagged, fxregistry.Config[pieceSpec](), fxregistry.ByNameOnly()))
	}
	newForeman := func(first fxregistry.Ref[*piece]) *foreman { return &foreman{first} }
	return fx.Options(fxregistry.Module(conf, definitions...), service.Provide(fx.Annotate(newForeman, fx.ParamTags(`name:"p0"`)), service.Named("foreman")))
}

func (w *workshop) expect(l layout) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, s := range l {
		w.specs[[2]int{id, s.Version}] = s
	}
}

// census returns what runs, by entry, once it has checked that against what a fresh start would run.
func (w *workshop) census(a *fxtest.App, want layout) map[int][]*piece {
	w.mu.Lock()
	defer w.mu.Unlock()
	running, names := map[int][]*piece{}, []string{"foreman"}
	for id := range pieces {
		running[id] = w.alive(fmt.Sprint("p", id))
		require.Len(w.t, running[id], want[id].instances, "p%d", id)
		for i, p := range running[id] {
			require.Equal(w.t, pieceSpec{Version: want[id].Version, Fault: want[id].Fault}, p.section)
			require.Equal(w.t, want[id].takes >= 0, slices.Contains(running[want[id].takes], p.taken))
			names = append(names, p.id+[]string{"", "#2"}[i])
		}
	}
	var shown []string
	for _, s := range a.Supervisor().Snapshot() {
		require.Equal(w.t, service.StateRunning, s.State, s.Name)
		shown = append(shown, s.Name)
	}
	require.ElementsMatch(w.t, names, shown)
	return running
}

func watchReadiness(ctx context.Context, t *testing.T, supervisor *service.Supervisor) {
	for ctx.Err() == nil {
		health := supervisor.Readiness(ctx)
		assert.True(t, health.OK || ctx.Err() != nil, "%v", health.Problems)
		time.Sleep(110 * time.Millisecond)
	}
}

func TestAnySequenceOfConfigurationsEndsAsAFreshStartWould(t *testing.T) {
	faults := strings.Split(",,,,,,,,,,,,start,slow start,hung start,constructor,panic,stop,hung stop", ",")
	outcomes := map[bool]int{}
	for seed := range *seeds {
		synctest.Test(t, func(t *testing.T) {
			defer func() {
				if t.Failed() {
					t.Logf("seed %d", seed)
				}
			}()
			random := rand.New(rand.NewPCG(seed, 21))
			w := &workshop{t: t, specs: map[[2]int]pieceSpec{}, release: make(chan struct{})}
			accepted := layout{}.changed(random, faults[:1]).changed(random, faults[:1])
			w.expect(accepted)
			a := fxtest.Start(t, w.compose, fxtest.Text(accepted.String()), fxtest.Text("fxkit.app.gracePeriod = 1h"))
			var watchers sync.WaitGroup
			up, signal := context.WithCancel(t.Context())
			watchers.Go(func() { watchReadiness(up, t, a.Supervisor()) })

			running := w.census(a, accepted)
			for range 8 {
				next := accepted.changed(random, faults)
				w.expect(next)
				_, err := a.TryReconfigure(next.String())
				doomed := false
				for _, s := range next {
					doomed = doomed || s.Fault != "" && !strings.HasSuffix(s.Fault, "stop")
				}
				require.Equal(t, doomed, err != nil, "%v\n%s", err, next)
				outcomes[doomed]++
				previous, before := accepted, running
				if !doomed {
					accepted = next
				}
				running = w.census(a, accepted)
				for id := range pieces {
					if !next.differs(previous, id) {
						require.True(t, slices.Equal(before[id], running[id]), "p%d has lost its identity", id)
					}
				}
			}

			last := accepted.changed(random, faults)
			w.expect(last)
			watchers.Go(func() { _, _ = a.TryReconfigure(last.String()) })
			time.Sleep(time.Duration(random.IntN(3000)) * time.Millisecond)
			signal()
			_ = a.TryStop() // a piece may have been made to fail there
			close(w.release)
			watchers.Wait()
			time.Sleep(time.Minute)
			w.mu.Lock()
			defer w.mu.Unlock()
			for _, p := range w.all {
				assert.LessOrEqual(t, p.starts, 1, p.id)
				assert.Equal(t, p.starts, p.stops, p.id)
			}
		})
	}
	assert.Greater(t, min(outcomes[true], outcomes[false]), int(*seeds), "both outcomes are well covered")
}
