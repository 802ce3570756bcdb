package service

import (
	"context"
	"fmt"
	"runtime"
	"strconv"

	"go.uber.org/fx"
)

// Done stands for a task of [Once]. A constructor that takes it, under the task's name as an
// fx name, has its service or hook started only once the task has finished.
type Done struct{}

// Once runs fn, a task, as a part of the start, such as for a migration. Its error fails the start.
// It runs after the services that D holds. The servers wait for it, as does whatever names it in [After] or takes its [Done].
//
// D comes from fx: one type, an fx.In for several, or struct{} for none.
//
// The default start timeout does not apply to it. A [StartTimeout] among opts does, and so does a deadline on fx's Start.
func Once[D any](name string, fn func(context.Context, D) error, opts ...Option) fx.Option {
	_, file, line, _ := runtime.Caller(1)
	where := fmt.Sprintf("%s:%d: service.Once", file, line)
	if name == "" || fn == nil {
		return fx.Error(fmt.Errorf("%s: give it a name and a function", where))
	}
	var constructor any = func(deps D) (*task[D], Done) { return &task[D]{fn: fn, deps: deps}, Done{} }
	if _, none := any(new(D)).(*struct{}); none {
		constructor = func() (*task[D], Done) { return &task[D]{fn: fn}, Done{} }
	}
	named := "name:" + strconv.Quote(name)
	unlimited := func(s *settings) { s.startLimit, s.Unlimited = 0, true }
	return provide(where, fx.Annotate(constructor, fx.ResultTags(named, named)), append([]Option{Named(name), unlimited}, opts...))
}

type task[D any] struct {
	fn       func(context.Context, D) error
	deps     D
	finished bool
}

// Start is called again if a dependency is restarted with its dependants.
func (t *task[D]) Start(ctx context.Context) error {
	if t.finished {
		return nil
	}
	err := t.fn(ctx, t.deps)
	t.finished = err == nil
	return err
}
