// Package sessiontest checks an implementation of session.Store.
package sessiontest

import (
	"errors"
	"maps"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/fxkit/fxkit/fxserver/session"
)

// Fixture is what [Run] needs.
type Fixture struct {
	// Store must be empty.
	Store session.Store
}

// Run checks a store. It waits 1.5 s, unless it is in a synctest bubble.
func Run(t *testing.T, f Fixture) {
	t.Helper()
	ctx, store := t.Context(), f.Store
	expect := func(what string, err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("%s: the error is %v, want %v", what, err, want)
		}
	}
	holds := func(what, id string, idle time.Duration, want map[string]string) {
		t.Helper()
		got, err := store.Load(ctx, id, idle)
		if want == nil {
			expect(what, err, session.ErrNotFound)
		} else if expect(what, err, nil); !maps.Equal(got, want) {
			t.Errorf("%s: the session holds %v, want %v", what, got, want)
		}
		clear(got) // the store must not notice
	}

	expect("setting in no session", store.Set(ctx, "none", "k", "1"), session.ErrNotFound)
	holds("Set must not create", "none", time.Hour, nil)
	expect("deleting no session", store.Delete(ctx, "none"), nil)

	want := map[string]string{"v": `"é"`}
	expect("Create", store.Create(ctx, "a", want, time.Hour), nil)
	holds("after Create", "a", time.Hour, want)
	var writers sync.WaitGroup
	for i := range 20 {
		key := strconv.Itoa(i)
		want[key] = key
		writers.Go(func() { expect("Set", store.Set(ctx, "a", key, key), nil) })
	}
	writers.Wait()
	holds("after concurrent Sets", "a", time.Hour, want)
	for key := range want {
		expect("removing a value", store.Set(ctx, "a", key, ""), nil)
	}
	holds("a session without values is still one", "a", time.Hour, map[string]string{})
	expect("Delete", store.Delete(ctx, "a"), nil)
	holds("after Delete", "a", time.Hour, nil)

	for _, id := range []string{"idle", "used"} {
		expect("Create", store.Create(ctx, id, map[string]string{"k": "1"}, time.Second), nil)
	}
	holds("before it expires", "used", time.Hour, map[string]string{"k": "1"})
	time.Sleep(1500 * time.Millisecond)
	holds("after its idle time", "idle", time.Hour, nil)
	holds("Load gives the idle time anew", "used", time.Hour, map[string]string{"k": "1"})
}
