package fxconf_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
)

type limit struct {
	N int `json:"n" validate:"min=1"`
}

func live(t *testing.T, conf *fxconf.Config, path string) *fxconf.Live[limit] {
	l, err := fxconf.NewLive[limit](conf, path)
	require.NoError(t, err)
	return l
}

func running(t *testing.T, conf *fxconf.Config, opts ...fx.Option) {
	a := fx.New(fx.NopLogger, fxconf.Module(conf), fx.Options(opts...))
	require.NoError(t, a.Start(t.Context()))
	t.Cleanup(func() { assert.NoError(t, a.Stop(context.Background())) })
}

func TestAReloadIsAllOrNothing(t *testing.T) {
	var (
		store fxconf.Memory
		log   bytes.Buffer
		heard []string
	)
	set := func(text string) { require.NoError(t, store.Set(json.RawMessage(text))) }
	set(`{"a": {"n": 1}, "b": {"n": 1}, "fixed": {"n": 1}}`)
	conf := load(t, fxconf.AddStore(&store), fxconf.Meta(`{"stores": [], "watch": false}`))
	running(t, conf, fx.Supply(slog.New(slog.NewTextHandler(&log, nil))), fxconf.Bind[limit]("fixed"), fx.Invoke(func(limit) {}))
	a, b := live(t, conf, "a"), live(t, conf, "b")
	listen := func(name string, l *fxconf.Live[limit]) func() {
		return l.OnChange(func(before, after limit) { heard = append(heard, fmt.Sprint(name, before.N, after.N, b.Get().N)) })
	}
	a.OnChange(func(_, _ limit) { panic("a listener's bug") })
	listen("a", a)
	cancel := listen("again", a)
	listen("b", b)

	set(`{"a": {"n": 2}, "b": {"n": 0}, "fixed": {"n": 1}}`)
	for range 3 {
		require.ErrorContains(t, conf.Reload(t.Context()), "b.n: 0 must be at least 1")
	}
	assert.Equal(t, 1, a.Get().N)
	assert.Equal(t, "1", conf.Value("").Key("a").Key("n").String())
	assert.Equal(t, 1, strings.Count(log.String(), "reload refused"))

	set(`{"a": {"n": 2}, "b": {"n": 3}, "fixed": {"n": 1}}`)
	require.NoError(t, conf.Reload(t.Context()))
	cancel()
	set(`{"a": {"n": 4}, "b": {"n": "3"}, "fixed": {"n": 1}}`)
	require.NoError(t, conf.Reload(t.Context()))
	assert.Equal(t, []string{"a1 2 3", "again1 2 3", "b1 3 3", "a2 4 3"}, heard)
	assert.NotContains(t, log.String(), "restart")

	set(`{"a": {"n": 4}, "b": {"n": 3}, "fixed": {"n": 2}}`)
	require.NoError(t, conf.Reload(t.Context()))
	assert.Contains(t, log.String(), `msg="these changes need a restart to take effect" component=fxconf paths=[fixed.n] hint="to follow reloads,`)

	a.Require(func(limit) error { return errors.New("not today") })
	set(`{"a": {"n": 5}, "b": {"n": 3}, "fixed": {"n": 2}}`)
	assert.EqualError(t, conf.Reload(t.Context()), "not today")
}

func TestAStaleValueIsLoggedWhateverElseReadsItsSection(t *testing.T) {
	type whole struct{ Pool limit }
	for name, c := range map[string]struct {
		keep  func(*fxconf.Config) (any, error)
		next  string
		stale bool
	}{
		"a struct":       {func(c *fxconf.Config) (any, error) { return fxconf.Get[whole](c, "db") }, `{"pool": {"n": 2}}`, true},
		"a map":          {func(c *fxconf.Config) (any, error) { return fxconf.Get[map[string]*limit](c, "db") }, `{"pool": {"n": 2}}`, true},
		"a value inside": {func(c *fxconf.Config) (any, error) { return fxconf.Get[int](c, "db.pool.n") }, `{"pool": {"n": 2}}`, true},
		"without that field": {func(c *fxconf.Config) (any, error) {
			return fxconf.Get[struct{ URL string }](c, "db", fxconf.AllowUnknown())
		}, `{"pool": {"n": 2}}`, false},
	} {
		var (
			store fxconf.Memory
			log   bytes.Buffer
		)
		require.NoError(t, store.Set(json.RawMessage(`{"db": {"pool": {"n": 1}}}`)))
		conf := load(t, fxconf.AddStore(&store))
		require.NoError(t, fx.New(fx.NopLogger, fxconf.Module(conf), fx.Supply(slog.New(slog.NewTextHandler(&log, nil)))).Err())
		live(t, conf, "db.pool")
		_, err := c.keep(conf)
		require.NoError(t, err)
		require.NoError(t, store.Set(json.RawMessage(`{"db": `+c.next+`}`)))
		require.NoError(t, conf.Reload(t.Context()))
		assert.Equal(t, c.stale, strings.Contains(log.String(), "need a restart"), name)
	}
}

type counter struct{ reads atomic.Int64 }

func (c *counter) Read(context.Context) ([]fxconf.Document, error) {
	return []fxconf.Document{{Name: "counter", Data: fmt.Appendf(nil, `{"a": {"n": %d}}`, c.reads.Add(1))}}, nil
}

func TestReloadsComeAtTheScanPeriodAndWhenAStoreTells(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var store fxconf.Memory
		require.NoError(t, store.Set(map[string]limit{"b": {1}}))
		conf := load(t, fxconf.Meta(`{"scanPeriod": 5000, "stores": []}`), fxconf.AddStore(&counter{}), fxconf.AddStore(&store))
		a, b := live(t, conf, "a"), live(t, conf, "b")
		running(t, conf, fx.Supply(slog.New(slog.DiscardHandler)))
		time.Sleep(11 * time.Second)
		assert.Equal(t, 3, a.Get().N)
		require.NoError(t, store.Set(map[string]limit{"b": {2}}))
		synctest.Wait()
		assert.Equal(t, 2, b.Get().N)
	})
}

func TestChangedFilesAreNoticed(t *testing.T) {
	content := func(n int) string { return fmt.Sprintf("a.n = %d", n) }
	kubernetes := func(t *testing.T, dir string, n int) {
		version := fmt.Sprintf("..v%d", n)
		files{version + "/app.conf": content(n)}.write(t, dir)
		require.NoError(t, os.Symlink(version, filepath.Join(dir, "..tmp")))
		require.NoError(t, os.Rename(filepath.Join(dir, "..tmp"), filepath.Join(dir, "..data")))
		require.NoError(t, os.RemoveAll(filepath.Join(dir, fmt.Sprintf("..v%d", n-1))))
		_ = os.Symlink("..data/app.conf", filepath.Join(dir, "app.conf")) // there from the second time on
	}
	const file = `{"type": "file", "config": {"path": "DIR/app.conf"}}`
	for name, c := range map[string]struct {
		store string
		save  func(t *testing.T, dir string, n int)
	}{
		"written in place": {file, func(t *testing.T, dir string, n int) { files{"app.conf": content(n)}.write(t, dir) }},
		"renamed over": {file, func(t *testing.T, dir string, n int) {
			files{"new": content(n)}.write(t, dir)
			require.NoError(t, os.Rename(filepath.Join(dir, "new"), filepath.Join(dir, "app.conf")))
		}},
		"swapped by Kubernetes": {file, kubernetes},
		"below a swapped link": {`{"type": "file", "config": {"path": "DIR/live/etc/app.conf"}}`, func(t *testing.T, dir string, n int) {
			files{fmt.Sprintf("releases/%d/etc/app.conf", n): content(n), "links/keep": ""}.write(t, dir)
			require.NoError(t, os.Symlink(fmt.Sprint("../releases/", n), filepath.Join(dir, "links", "next")))
			require.NoError(t, os.Rename(filepath.Join(dir, "links", "next"), filepath.Join(dir, "links", "current")))
			_ = os.Symlink(filepath.Join(dir, "links", "current"), filepath.Join(dir, "live")) // there from the second time on
		}},
		"included": {file, func(t *testing.T, dir string, n int) {
			files{"sub/part.conf": content(n)}.write(t, dir)
			if n == 1 {
				files{"app.conf": `include "sub/part"`}.write(t, dir)
			}
		}},
		"added to a directory": {`{"type": "directory", "config": {"path": "DIR"}}`, func(t *testing.T, dir string, n int) {
			files{fmt.Sprintf("%d/app.conf", n): content(n)}.write(t, dir)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			c.save(t, dir, 1)
			conf := load(t, stores(strings.ReplaceAll(c.store, "DIR", dir)))
			changes := make(chan int, 10)
			live(t, conf, "a").OnChange(func(_, after limit) { changes <- after.N })
			running(t, conf, fx.Supply(slog.New(slog.DiscardHandler)))
			for n := 2; n <= 3; n++ {
				c.save(t, dir, n)
				select {
				case got := <-changes:
					assert.Equal(t, n, got)
				case <-time.After(20 * time.Second):
					t.Fatal("no reload")
				}
			}
		})
	}
}

type moody struct{ down atomic.Bool }

func (m *moody) Read(context.Context) ([]fxconf.Document, error) {
	if m.down.Load() {
		return nil, errors.New("busy")
	}
	return nil, nil
}

func TestAChangeThatAnotherStoreHeldUpArrivesLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			store fxconf.Memory
			other moody
		)
		require.NoError(t, store.Set(map[string]limit{"a": {1}}))
		conf := load(t, fxconf.AddStore(&store), fxconf.AddStore(&other))
		a := live(t, conf, "a")
		running(t, conf, fx.Supply(slog.New(slog.DiscardHandler)))
		other.down.Store(true)
		require.NoError(t, store.Set(map[string]limit{"a": {2}}))
		time.Sleep(time.Hour)
		assert.Equal(t, 1, a.Get().N)
		other.down.Store(false)
		time.Sleep(31 * time.Second)
		assert.Equal(t, 2, a.Get().N)
	})
}
