package fxconf

import (
	"context"
	"slices"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/listeners"
	"github.com/fxkit/fxkit/internal/wiring"
)

// Reload reads everything again. If every binding is still valid it replaces the
// configuration and tells the listeners; if not, nothing changes, and the cause
// is returned and logged, though not again while it stays the same.
//
// [Module] calls it at the meta configuration's scanPeriod and when a file or a store changes.
func (c *Config) Reload(ctx context.Context) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	log := c.log.Load()
	previous := c.current.Load()
	next, changes, err := c.advance(ctx, previous)
	if err == nil || ctx.Err() == nil {
		defer c.reloaded(err)
	}
	if err != nil {
		if ctx.Err() == nil && err.Error() != c.lastFailure {
			c.lastFailure = err.Error()
			log.Error("reload refused; the previous configuration stays", "error", err)
		}
		return err
	}
	c.lastFailure = ""
	c.logWarnings()
	c.logChanges(tree.Diff(previous.root, next.root, nil))
	for _, change := range changes {
		for _, notice := range change.notices() {
			c.tell(notice)
		}
	}
	return nil
}

// logWarnings logs those that it did not the last time. reloading must be held.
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
func (c *Config) OnReload(fn func(error)) (cancel func()) { return c.onReload.Add(fn) }

func (c *Config) reloaded(outcome error) {
	for fn := range c.onReload.All {
		c.tell(func() { fn(outcome) })
	}
}

func (c *Config) tell(notice func()) {
	if err := safely(func() error { notice(); return nil }); err != nil {
		c.log.Load().Error("a configuration listener failed", "error", err)
	}
}

// advance loads the next snapshot and, if all bindings accept it, makes it current.
func (c *Config) advance(ctx context.Context, previous *snapshot) (*snapshot, []change, error) {
	next, err := c.loader.load(ctx)
	if err != nil {
		return nil, nil, err
	}
	// What was secret stays so: a section that did not change is not decoded again.
	next.addSecrets(previous.secretPaths())
	var (
		changes []change
		errs    []error
	)
	// Bindings that are made meanwhile are asked too, before the swap.
	for asked := 0; ; {
		c.mu.Lock()
		pending := c.bindings[asked:]
		if len(pending) == 0 {
			break
		}
		c.mu.Unlock()
		for _, b := range pending {
			errs = append(errs, safely(func() error {
				change, err := b.prepare(next, false)
				if change.commit != nil {
					changes = append(changes, change)
				}
				return err
			}))
		}
		asked += len(pending)
	}
	defer c.mu.Unlock()
	if err := wiring.Join(errs...); err != nil {
		return nil, nil, err
	}
	c.current.Store(next)
	for _, change := range changes {
		change.commit()
	}
	return next, changes, nil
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
		log.Warn("these changes need a restart to take effect", "paths", stale)
	}
}

// safely keeps a panic or a runtime.Goexit in the user's code from ending the goroutine that reloads.
func safely(fn func() error) error { return <-listeners.Go(fn) }
