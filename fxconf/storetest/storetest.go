// Package storetest checks an implementation of fxconf.Store.
package storetest

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"testing"
	"time"

	"github.com/fxkit/fxkit/fxconf"
)

// Fixture is a store, with control over what it reads.
type Fixture struct {
	Store fxconf.Store
	// Write makes the store's source hold a JSON object, in whatever form the store expects it.
	Write func(json string)
	// EmptyIsValid says that a source which was never written gives no keys, rather than fs.ErrNotExist.
	EmptyIsValid bool
}

// stepTimeout is how long a store may take for any one step.
const stepTimeout = 10 * time.Second

// Run checks the obligations of fxconf.Store, and of fxconf.Watcher if the store is
// one. It calls open for each check, to get a store whose source was never written.
func Run(t *testing.T, open func(*testing.T) Fixture) {
	t.Helper()
	t.Run("missing", func(t *testing.T) { report(t, missing(t.Context(), open(t))) })
	t.Run("reads", func(t *testing.T) { report(t, reads(t.Context(), open(t))) })
	t.Run("cancelled", func(t *testing.T) { report(t, cancelled(t.Context(), open(t))) })
	t.Run("watches", func(t *testing.T) { report(t, watches(t.Context(), open(t))) })
}

// Check is [Run] without subtests: it returns what is wrong.
func Check(ctx context.Context, open func() Fixture) error {
	return errors.Join(missing(ctx, open()), reads(ctx, open()), cancelled(ctx, open()), watches(ctx, open()))
}

func report(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

func load(ctx context.Context, f Fixture) (*fxconf.Config, error) {
	return fxconf.Load(ctx, fxconf.AddStore(f.Store), fxconf.Env("FXKIT_OVERRIDES", ""), fxconf.Environment("test"))
}

func missing(ctx context.Context, f Fixture) error {
	conf, err := load(ctx, f)
	switch {
	case !f.EmptyIsValid && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("a Read of a missing source must return an error that wraps fs.ErrNotExist; got: %w", err)
	case f.EmptyIsValid && (err != nil || len(conf.Value("").Keys()) > 0):
		return errors.Join(errors.New("a Read of an empty source must give no keys"), err)
	}
	return nil
}

type sample struct {
	App struct {
		Text, Gone string
		Big        int64
	}
}

func reads(ctx context.Context, f Fixture) error {
	f.Write(`{"app": {"text": "naïve \"quoted\"\n", "gone": "soon", "big": 9007199254740993}}`)
	docs, err := f.Store.Read(ctx)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(docs, func(doc fxconf.Document) bool { return doc.Name == "" }) {
		return errors.New("every Document needs a Name, for errors to point at")
	}
	conf, err := load(ctx, f)
	if err != nil {
		return fmt.Errorf("a second Read must work like the first: %w", err)
	}
	live, err := fxconf.NewLive[sample](conf, "", fxconf.AllowUnknown())
	if err != nil {
		return err
	}
	if got := live.Get().App; got.Text != "naïve \"quoted\"\n" || got.Big != 9007199254740993 {
		return fmt.Errorf("a Read changed the content: got %+v", got)
	}
	f.Write(`{"app": {"text": "second"}}`)
	if err := conf.Reload(ctx); err != nil {
		return err
	}
	if got := live.Get().App; got.Text != "second" || got.Gone != "" {
		return fmt.Errorf("a Read must return the current content: got %+v", got)
	}
	return nil
}

func cancelled(ctx context.Context, f Fixture) error {
	f.Write(`{"app": {}}`)
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = f.Store.Read(ctx) // it may succeed, if that is quick
	}()
	return await(done, "a Read must return soon after its context ends")
}

func watches(ctx context.Context, f Fixture) error {
	w, ok := f.Store.(fxconf.Watcher)
	if !ok {
		return nil
	}
	f.Write(`{"app": {"text": "first"}}`)
	if _, err := f.Store.Read(ctx); err != nil {
		return err
	}
	f.Write(`{"app": {"text": "between Read and Watch"}}`)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	changes, done := make(chan struct{}, 1), make(chan struct{})
	go func() {
		defer close(done)
		_ = w.Watch(ctx, func() { // a failure shows as a change that is not told
			select {
			case changes <- struct{}{}:
			default:
			}
		})
	}()
	if err := await(changes, "a Watch must tell of a change made after the last Read, even before it was called"); err != nil {
		return err
	}
	if _, err := f.Store.Read(ctx); err != nil {
		return err
	}
	f.Write(`{"app": {"text": "while watching"}}`)
	if err := await(changes, "a Watch must tell of every change"); err != nil {
		return err
	}
	cancel()
	return await(done, "a Watch must return when its context ends")
}

func await(event <-chan struct{}, obligation string) error {
	select {
	case <-event:
		return nil
	case <-time.After(stepTimeout):
		return errors.New(obligation)
	}
}
