package app_test

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing/fstest"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/app"
	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry/service"
)

type composer = func(*fxconf.Config) fx.Option

func only(opts ...fx.Option) composer {
	return func(*fxconf.Config) fx.Option { return fx.Options(opts...) }
}

// resources takes names and contents in turn.
func resources(files ...string) app.Option {
	tree := fstest.MapFS{}
	for pair := range slices.Chunk(files, 2) {
		tree[pair[0]] = &fstest.MapFile{Data: []byte(pair[1])}
	}
	return app.Resources(tree)
}

type result struct {
	status         int
	stdout, stderr string
}

type buffer struct {
	mu sync.Mutex
	bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.Buffer.Write(p)
}

func execute(ctx context.Context, compose composer, args []string, opts ...app.Option) result {
	var stdout, stderr buffer
	status := app.Run(ctx, compose, args, append(opts, app.Output(&stdout, &stderr))...)
	return result{status, stdout.String(), stderr.String()}
}

// stub is a service of optional parts.
type stub struct{ start, run, stop func(context.Context) error }

func call(ctx context.Context, fn func(context.Context) error) error {
	if fn == nil {
		return nil
	}
	return fn(ctx)
}

func (s stub) Start(ctx context.Context) error { return call(ctx, s.start) }
func (s stub) Run(ctx context.Context) error   { return call(ctx, s.run) }
func (s stub) Stop(ctx context.Context) error  { return call(ctx, s.stop) }

func (s stub) named(name string, opts ...service.Option) fx.Option {
	return service.Provide(fx.Annotate(func() stub { return s }, fx.ResultTags(`name:"`+name+`"`)), append(opts, service.Named(name))...)
}

// thenStop ends the application once it has started.
func thenStop(opts ...fx.ShutdownOption) fx.Option {
	return app.AfterListen(func(_ context.Context, s fx.Shutdowner) error { return s.Shutdown(opts...) })
}
