package fxconf

import (
	"context"
	"sync"
	"time"

	"github.com/fxkit/fxkit/internal/leaf/contexts"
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
		_ = c.joinReload(ctx, false) // it logs its error
		pause = c.pauseBeforeRetry(pause)
		retry = nil
		if pause > 0 {
			retry = time.After(pause)
		}
	}
}

// pauseBeforeRetry returns when a reload that has failed is repeated, or 0 for never.
func (c *Config) pauseBeforeRetry(last time.Duration) time.Duration {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	switch {
	case c.lastFailure == "":
		return 0
	case c.loader.unread: // the changes of the other stores wait too, and nothing may tell of them again
		return min(max(2*last, time.Second), longestRetry)
	}
	return c.failedVersion.pause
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
