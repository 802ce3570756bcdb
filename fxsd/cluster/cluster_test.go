package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/fxsd/cluster"
	"github.com/fxkit/fxkit/fxtest"
)

type running func(context.Context) error

func (r running) Run(ctx context.Context) error { return r(ctx) }

func compose(*fxconf.Config) fx.Option { return cluster.Module() }

func settle() {
	time.Sleep(10 * time.Second)
	synctest.Wait()
}

// ledger checks that no partition has two holders, unless the earlier has been cut off, and that tokens grow.
type ledger struct {
	t       *testing.T
	mu      sync.Mutex
	holders map[int]string
	busy    map[int]context.Context
	tokens  map[int]uint64
	terms   int
}

func newLedger(t *testing.T) *ledger {
	return &ledger{t: t, holders: map[int]string{}, busy: map[int]context.Context{}, tokens: map[int]uint64{}}
}

func (l *ledger) work(id string) cluster.Work {
	return func(ctx context.Context, term cluster.Term) error {
		p := term.Partition
		l.mu.Lock()
		if other := l.busy[p]; other != nil {
			assert.Error(l.t, other.Err(), "two hold partition %d", p)
		}
		assert.Greater(l.t, term.Token, l.tokens[p])
		l.holders[p], l.busy[p], l.tokens[p], l.terms = id, ctx, term.Token, l.terms+1
		l.mu.Unlock()
		<-ctx.Done()
		if !errors.Is(context.Cause(ctx), cluster.ErrLost) {
			time.Sleep(time.Second) // it finishes what it was doing
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.busy[p] == ctx {
			delete(l.busy, p)
			delete(l.holders, p)
		} else {
			assert.ErrorIs(l.t, context.Cause(ctx), cluster.ErrLost, "it was taken before the hand-over")
		}
		return ctx.Err()
	}
}

func (l *ledger) shares() map[string]int {
	settle()
	l.mu.Lock()
	defer l.mu.Unlock()
	shares := map[string]int{}
	for _, id := range l.holders {
		shares[id]++
	}
	return shares
}

// join starts a member that leads, or with partitions shares.
func (l *ledger) join(all *fxtest.Cluster, id string, partitions int, opts ...fxtest.Option) *fxtest.App {
	return fxtest.Start(l.t, compose, append(opts, all.Member(id), fxtest.With(service.Provide(func(c *cluster.Cluster) running {
		return func(ctx context.Context) error {
			if partitions == 0 {
				return c.Lead(ctx, "boss", l.work(id))
			}
			return c.Share(ctx, "orders", partitions, l.work(id))
		}
	})))...)
}

func TestOneLeadsUntilItGoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, l := fxtest.NewCluster(), newLedger(t)
		var (
			c       *cluster.Cluster
			changes []string
		)
		l.join(all, "a", 0, fxtest.Populate(&c))
		settle()
		c.OnChange(func(change cluster.Change) { changes = append(changes, fmt.Sprint(change)) })
		b := l.join(all, "b", 0)
		assert.Equal(t, map[string]int{"a": 1}, l.shares())
		all.Cut("a")
		assert.Equal(t, map[string]int{"b": 1}, l.shares())
		all.Mend("a")
		assert.Equal(t, map[string]int{"b": 1}, l.shares())
		b.Stop()
		assert.Equal(t, map[string]int{"a": 1}, l.shares())
		assert.Equal(t, []string{"{[a b] [b] []}", "{[] [] [a b]}", "{[a b] [a b] []}", "{[a] [] [b]}"}, changes)
	})
}

func TestWorkWaitsForEnoughMembersAndFewPartitionsMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, l, three := fxtest.NewCluster(), newLedger(t), fxtest.Set("fxkit.cluster.minMembers", 3)
		a := l.join(all, "a", 60, three)
		l.join(all, "b", 60, three)
		assert.Empty(t, l.shares())
		assert.True(t, a.Supervisor().Readiness(t.Context()).OK, "waiting holds nothing else back")
		l.join(all, "c", 60, three)
		assert.Equal(t, map[string]int{"a": 20, "b": 20, "c": 20}, l.shares())

		before := l.terms
		l.join(all, "d", 60, three)
		assert.Equal(t, map[string]int{"a": 15, "b": 15, "c": 15, "d": 15}, l.shares())
		assert.InDelta(t, 20, l.terms-before, 5, "15 must move; by remainders it would be 45")
		all.Cut("a")
		all.Cut("b")
		assert.Equal(t, map[string]int{"c": 30, "d": 30}, l.shares())
	})
}

func TestRandomComingsAndGoings(t *testing.T) {
	for seed := range uint64(15) {
		synctest.Test(t, func(t *testing.T) {
			random, all, l := rand.New(rand.NewPCG(seed, 0)), fxtest.NewCluster(), newLedger(t)
			apps := map[string]*fxtest.App{"last": l.join(all, "last", 7)}
			for range 25 {
				switch id := string(rune('a' + random.IntN(4))); {
				case apps[id] == nil:
					apps[id] = l.join(all, id, 7)
				case random.IntN(2) == 0:
					apps[id].Stop()
					delete(apps, id)
				default:
					settle()
					all.Cut(id)
					all.Mend(id)
				}
				time.Sleep(time.Duration(random.IntN(1500)) * time.Millisecond)
			}
			shares := slices.Collect(maps.Values(l.shares()))
			assert.Len(t, l.holders, 7)
			assert.Len(t, shares, len(apps))
			assert.LessOrEqual(t, slices.Max(shares)-slices.Min(shares), 1)
		})
	}
}

type janitor struct{ events []string }

func (j *janitor) Start(ctx context.Context) error {
	term, _ := cluster.TermOf(ctx)
	j.events = append(j.events, fmt.Sprint("start ", term.Token > 0))
	return nil
}

func (j *janitor) Stop(ctx context.Context) error {
	j.events = append(j.events, fmt.Sprint("stop ", ctx.Err()))
	return nil
}

func TestAServiceRunsOnlyOnTheLeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, first, second, alone := fxtest.NewCluster(), &janitor{}, &janitor{}, &janitor{}
		start := func(j *janitor, opts ...fxtest.Option) {
			fxtest.Start(t, compose, append(opts, fxtest.With(fx.Supply(j), cluster.OnLeader[*janitor]("janitor")))...)
			settle()
		}
		start(first, all.Member("a"))
		start(second, all.Member("b"))
		start(alone)
		assert.Empty(t, second.events)
		all.Cut("a")
		settle()
		assert.Equal(t, "[start true stop <nil>] [start true] [start true]", fmt.Sprint(first.events, second.events, alone.events))
	})
}

func TestTroubleIsTheCallersError(t *testing.T) {
	var c *cluster.Cluster
	fxtest.Start(t, compose, fxtest.Populate(&c), fxtest.CheckLeaks())
	boom := errors.New("boom")
	require.ErrorIs(t, c.Lead(t.Context(), "a", func(context.Context, cluster.Term) error { return boom }), boom)
	require.ErrorAs(t, c.Share(t.Context(), "a", 3, func(context.Context, cluster.Term) error { panic("boom") }), new(*service.PanicError))
	require.ErrorContains(t, c.Lead(t.Context(), "a", func(ctx context.Context, _ cluster.Term) error {
		return c.Lead(ctx, "a", func(context.Context, cluster.Term) error { return nil })
	}), `has the duty "a" already`)
	require.ErrorContains(t, c.Share(t.Context(), "a/b", 0, nil), "needs a name")

	_, err := fxtest.TryNew(t, compose, fxtest.Populate(&c), fxtest.Set("fxkit.cluster.minMembers", 2))
	assert.ErrorContains(t, err, "minMembers is never reached")
}

func TestMembersThatDisagreeAreWarnedOf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, l := fxtest.NewCluster(), newLedger(t)
		a := l.join(all, "a", 8)
		l.join(all, "b", 16)
		newLedger(t).join(all, "b", 0)
		settle()
		assert.Len(t, a.Logged("different numbers of partitions"), 1)
		assert.Len(t, a.Logged("two members have one id"), 1)
	})
}
