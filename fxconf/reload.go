package fxconf

import (
	"context"
	"errors"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/callback"
)

// Reload reads everything again. If every binding is still valid, and every component that a
// registry redeploys has started, it replaces the configuration and tells the listeners. If not, nothing
// changes, and the cause is returned and logged, though not again while it stays the same.
// It returns when the components that were replaced have stopped. Calls that come meanwhile share the next reload.
//
// [Module] calls it at the meta configuration's scanPeriod and when a file or a store changes.
func (c *Config) Reload(ctx context.Context) error { return c.top.joinReload(ctx, true) }

// batch is the calls that share one reload.
//
// A call must see the stores as they are after it began, so it cannot share a reload that is under way.
// It joins Config.waiting, the batch for the next reload. The first of the batch's calls to get the
// turn closes the batch and reloads with its own context, and the others wait for the result.
type batch struct {
	explicit bool // one of the calls is to Reload, and not from the Config's own polling or watching
	done     chan struct{}
	err      error
	// abandoned is set if the context of the call that made the reload has ended.
	// The other calls then join a new batch.
	abandoned bool
}

func (c *Config) joinReload(ctx context.Context, explicit bool) error {
	for {
		c.mu.Lock()
		if c.waiting == nil {
			c.waiting = &batch{done: make(chan struct{})}
		}
		b := c.waiting
		b.explicit = b.explicit || explicit
		c.mu.Unlock()
		select {
		case c.turn <- struct{}{}:
			c.lead(ctx, b)
		case <-b.done:
		case <-ctx.Done():
			return ctx.Err()
		}
		if !b.abandoned || ctx.Err() != nil {
			return b.err
		}
	}
}

// lead makes the batch's reload, unless another of its calls has. The caller holds the turn, and lead releases it.
func (c *Config) lead(ctx context.Context, b *batch) {
	defer func() { <-c.turn }()
	c.mu.Lock()
	due := c.waiting == b
	if due {
		c.waiting = nil
	}
	c.mu.Unlock()
	if !due {
		return
	}
	defer close(b.done)
	c.reloading.Lock()
	defer c.reloading.Unlock()
	b.err = c.reload(ctx, b.explicit)
	b.abandoned = b.err != nil && ctx.Err() != nil
	if b.abandoned {
		return
	}
	failure := ""
	if b.err != nil {
		failure = b.err.Error()
	}
	if failure != "" && failure != c.lastFailure {
		c.log.Load().Error("reload refused; the previous configuration stays", "error", b.err)
	}
	c.lastFailure = failure
	c.reloaded(b.err)
}

func (c *Config) reload(ctx context.Context, explicit bool) error {
	next, err := c.loader.load(ctx)
	if err != nil {
		return err
	}
	if !explicit && c.failedVersion.holdsBack(next) {
		return c.failedVersion.err
	}
	// What was secret stays so: a section that did not change is not decoded again.
	next.addSecrets(c.current.Load().secretPaths())
	t := c.newTransaction(next)
	if err := t.run(ctx, nil); err != nil {
		c.failedVersion = c.failedVersion.after(next, t.undone, err)
		if t.undone.Restore != nil {
			err = errors.Join(err, c.repeat(context.WithoutCancel(ctx), t.undone.Restore))
		}
		return err
	}
	c.failedVersion = failedVersion{}
	c.logWarnings()
	c.logChanges(t.changed)
	t.finish(ctx)
	return nil
}

// logWarnings logs the warnings that are new since its last call. reloading must be held.
func (c *Config) logWarnings() {
	warnings := c.Warnings()
	for _, warning := range warnings {
		if !slices.Contains(c.logged, warning) {
			c.log.Load().Warn(warning)
		}
	}
	c.logged = warnings
}

// OnReload calls fn after each reload, whether or not anything has changed, until cancel is
// called. Its error is why the reload was refused. It must not call [Config.Reload].
func (c *Config) OnReload(fn func(error)) (cancel func()) {
	cancel = c.onReload.Add(fn)
	if c != c.top {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.cancels = append(c.cancels, cancel)
	}
	return cancel
}

func (c *Config) reloaded(outcome error) {
	for fn := range c.onReload.All {
		c.callListener(func() { fn(outcome) })
	}
}

func (c *Config) callListener(notice func()) {
	if err := safely(func() error { notice(); return nil }); err != nil {
		c.log.Load().Error("a configuration listener failed", "error", err)
	}
}

func (c *Config) logChanges(paths []tree.Path) {
	if len(paths) == 0 {
		return
	}
	const maxNamed = 20
	var changed, stale []string
	c.mu.Lock()
	for _, path := range paths {
		if len(changed) < maxNamed {
			changed = append(changed, path.String())
		}
		if len(stale) < maxNamed && c.readers.stale(path) {
			stale = append(stale, path.String())
		}
	}
	c.mu.Unlock()
	log := c.log.Load()
	log.Info("configuration reloaded", "changes", len(paths), "paths", changed)
	if len(stale) > 0 {
		log.Warn("these changes need a restart to take effect", "paths", stale,
			"hint", "to follow reloads, a component takes a Live[T], or its registry has config.redeploy = true")
	}
}

// safely keeps a panic or a runtime.Goexit in the user's code from ending the goroutine that reloads.
func safely(fn func() error) error { return <-callback.Go(fn) }
