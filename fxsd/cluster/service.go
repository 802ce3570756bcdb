package cluster

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"runtime/debug"

	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxregistry/service"
	"github.com/fxkit/fxkit/internal/leaf/contexts"
	"github.com/fxkit/fxkit/internal/leaf/errtree"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/supervision"
)

type termKey struct{}

// TermOf returns the term that an [OnLeader] service was started for, from the context of its Start, Run or Stop.
func TermOf(ctx context.Context) (Term, bool) {
	term, ok := ctx.Value(termKey{}).(Term)
	return term, ok
}

// OnLeader runs the service T only while this member leads for name: each term is one
// pass through its Start, Run and Stop. Provide T with fx.Provide, not service.Provide.
// Waiting to lead counts as running, so it holds nothing back.
func OnLeader[T any](name string, opts ...service.Option) fx.Option {
	runsInner := supervision.Option[service.Option](func(s *supervision.Settings) { s.RunsInputs = true })
	return service.Provide(func(c *Cluster, inner T) (*leading[T], error) {
		return &leading[T]{c, name, inner}, checkRunnable("OnLeader", inner)
	}, append([]service.Option{service.Named(name), runsInner}, opts...)...)
}

// AsLeader is [OnLeader] for a registry's definition: each entry runs only while this member leads for its id.
// A redeployment stops the old value before it starts the new one, so the leader may change.
func AsLeader() fxregistry.Option {
	wrap := func(c any, id string, inner any) (any, error) {
		return &leading[any]{c.(*Cluster), id, inner}, checkRunnable("AsLeader", inner)
	}
	return func(o *entrydef.Options) {
		o.Runner = &entrydef.Runner{Needs: reflect.TypeFor[*Cluster](), Wrap: wrap}
	}
}

func checkRunnable(option string, inner any) error {
	_, starts := inner.(starter)
	_, runs := inner.(runner)
	if !starts && !runs {
		return fmt.Errorf("cluster.%s: %T has neither Start nor Run, each a func(context.Context) error", option, inner)
	}
	return nil
}

type (
	starter interface{ Start(context.Context) error }
	runner  interface{ Run(context.Context) error }
	stopper interface{ Stop(context.Context) error }
)

type leading[T any] struct {
	cluster *Cluster
	name    string
	inner   any
}

func (l *leading[T]) Run(ctx context.Context) error { return l.cluster.Lead(ctx, l.name, l.term) }

// term has the supervisor's order: Run's context ends, Stop is called, and both are waited for.
func (l *leading[T]) term(ctx context.Context, term Term) (err error) {
	ctx, cancel := context.WithCancel(context.WithValue(ctx, termKey{}, term))
	defer cancel()
	if s, ok := l.inner.(starter); ok {
		if err := s.Start(ctx); err != nil {
			return err
		}
	}
	stopped := make(chan error, 1)
	context.AfterFunc(ctx, func() {
		err := errors.New("its Stop has ended its goroutine, as t.FailNow does")
		defer func() { stopped <- err }()
		err = l.stop(ctx)
	})
	defer func() {
		cancel()
		if failure := <-stopped; failure != nil {
			err = errors.Join(failure, ignoreCancel(err))
		}
	}()
	if r, ok := l.inner.(runner); ok {
		err = r.Run(ctx)
	}
	if err == nil {
		<-ctx.Done()
	}
	return err
}

func ignoreCancel(err error) error {
	if errtree.Only(err, context.Canceled) {
		return nil
	}
	return err
}

func (l *leading[T]) stop(ctx context.Context) (err error) {
	s, ok := l.inner.(stopper)
	if !ok {
		return nil
	}
	defer func() {
		if p := recover(); p != nil {
			err = &service.PanicError{Value: p, Stack: debug.Stack()}
		}
	}()
	ctx, cancel := contexts.ForStop(ctx, fx.DefaultTimeout)
	defer cancel()
	return s.Stop(ctx)
}
