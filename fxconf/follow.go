package fxconf

import (
	"context"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/contexts"
)

const (
	// retryPause follows the failure of a [Watcher] or a [Renewer].
	retryPause = 5 * time.Second
	// longestRetry is the most that a reload waits to be repeated, after a store gave no answer.
	longestRetry = 30 * time.Second
)

func (c *Config) watchers() []Watcher {
	var watchers []Watcher
	for _, s := range c.loader.sources {
		if w, ok := s.store.(Watcher); ok && !s.ext.Cache {
			watchers = append(watchers, w)
		}
	}
	if len(c.seen()) > 0 {
		watchers = append(watchers, fileWatcher{c})
	}
	if !c.loader.Watch {
		return nil
	}
	return watchers
}

func (c *Config) renewers() (renewers []Renewer) {
	for _, s := range c.loader.sources {
		if r, ok := s.store.(Renewer); ok {
			renewers = append(renewers, r)
		}
	}
	return renewers
}

// follow reloads whenever there is a reason to, until ctx ends.
func (c *Config) follow(ctx context.Context) {
	due := make(chan struct{}, 1)
	changed := func() {
		select {
		case due <- struct{}{}:
		default:
		}
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	for _, w := range c.watchers() {
		wg.Go(func() { c.keepWatching(ctx, w, changed) })
	}
	for _, r := range c.renewers() {
		wg.Go(func() { c.keepRenewing(ctx, r) })
	}
	scan := time.Tick(c.loader.ScanPeriod) // never ticks for a period of 0
	var retry <-chan time.Time
	for pause := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-scan:
		case <-due:
		case <-retry:
		}
		// While one store gives no answer, the changes of the others wait too, and nothing may tell of them again.
		if c.Reload(ctx) != nil && c.hasUnreadStore() { // it logs its error
			pause = min(max(2*pause, time.Second), longestRetry)
			retry = time.After(pause)
		} else {
			pause, retry = 0, nil
		}
	}
}

func (c *Config) hasUnreadStore() bool {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	return c.loader.unread
}

func (c *Config) keepWatching(ctx context.Context, w Watcher, changed func()) {
	for last := ""; ; {
		err := safely(func() error { return w.Watch(ctx, changed) })
		if err != nil && ctx.Err() == nil && err.Error() != last {
			last = err.Error()
			c.log.Load().Warn("cannot watch for changes; trying again", "error", err)
		}
		if !contexts.Sleep(ctx, retryPause) {
			return
		}
	}
}

func (c *Config) keepRenewing(ctx context.Context, r Renewer) {
	warn := func(err error) { c.log.Load().Warn("a store's login or lease is at risk", "error", err) }
	for {
		err := safely(func() error { r.Renew(ctx, warn); return nil })
		if err != nil {
			warn(err)
		}
		if !contexts.Sleep(ctx, retryPause) {
			return
		}
	}
}
