package fxconf

import (
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/callback"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Live is a section that follows reloads. Its value is always valid.
type Live[T any] struct {
	value atomic.Pointer[T]
	conf  *Config
	path  tree.Path
	opts  []BindOption
	// section is what value was decoded from. Only a reload touches it.
	section *tree.Node

	listeners callback.List[func(before, after T)]
	mu        sync.Mutex
	checks    []func(T) error
}

// NewLive binds the section at a path, outside of fx. From then on, a reload that
// would make the section invalid is refused. Calls with the same type and path share one Live.
func NewLive[T any](c *Config, path string, opts ...BindOption) (*Live[T], error) {
	if err := newBindSettings(opts).misuse(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	key := keyOf[T](path, opts)
	c.noteShape(key)
	l := &Live[T]{conf: c, path: tree.ParsePath(path), opts: opts}
	c.note(l.path, liveReader)
	for {
		c.mu.Lock()
		known, _ := c.byKey[key].(*Live[T])
		c.mu.Unlock()
		if known != nil {
			return known, nil
		}
		// Decoding runs the user's Validate, so it is done without the lock.
		from := c.snapshot()
		change, err := l.prepare(from, true)
		if err != nil {
			return nil, err
		}
		change.commit()
		registered := c.register(key, l, from)
		if registered {
			return l, nil
		}
	}
}

// register adds a binding, unless a reload or another caller came between.
func (c *Config) register(key bindingKey, b binding, from *snapshot) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKey[key] != nil || c.snapshot() != from {
		return false
	}
	c.byKey[key] = b
	c.bindings = append(c.bindings, b)
	return true
}

// Get returns the current value, without locking or allocating. Its maps and
// slices are shared, so do not change them.
func (l *Live[T]) Get() T { return *l.value.Load() }

// Fixed returns the current value for a caller that will not follow reloads, so
// that a reload which changes the section logs that a restart is needed.
func (l *Live[T]) Fixed() T {
	l.conf.noteKept(l.path, reflect.TypeFor[T]())
	return l.Get()
}

// OnChange calls fn after each reload that changes the section, until cancel is
// called. Listeners run one at a time in the order they were added, after every
// Live has its new value. They must not call [Config.Reload].
func (l *Live[T]) OnChange(fn func(before, after T)) (cancel func()) {
	return l.listeners.Add(fn)
}

// Require refuses every later reload for whose value check returns an error.
// Use it for a rule that needs more than the section itself.
func (l *Live[T]) Require(check func(T) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.checks = append(l.checks, check)
}

type bindingKey struct {
	typ  reflect.Type
	path string
	wiring.Binding
}

func keyOf[T any](path string, opts []BindOption) bindingKey {
	return bindingKey{reflect.TypeFor[T](), path, newBindSettings(opts).Binding}
}

// binding is a Live of any type.
type binding interface {
	at() tree.Path
	prepare(next *snapshot, first bool) (change, error)
}

func (l *Live[T]) at() tree.Path { return l.path }

// change is a binding's part in a reload. It is applied only if all bindings agree.
type change struct {
	commit func()
	// notices returns the calls to listeners that the change calls for.
	notices func() []func()
}

func (l *Live[T]) prepare(next *snapshot, first bool) (change, error) {
	section, err := next.section(l.path)
	if err != nil {
		return change{}, err
	}
	if !first && tree.Equal(l.section, section.node) {
		return change{}, nil
	}
	var after T
	if err := section.Decode(&after, l.opts...); err != nil {
		return change{}, next.withMisspelling(l.path, err)
	}
	l.mu.Lock()
	checks := l.checks
	l.mu.Unlock()
	for _, check := range checks {
		if err := check(after); err != nil {
			return change{}, err
		}
	}
	var before *T
	return change{
		commit: func() {
			l.section = section.node
			before = l.value.Swap(&after)
		},
		notices: func() []func() { return l.notices(*before, after) },
	}, nil
}

func (l *Live[T]) notices(before, after T) []func() {
	if reflect.DeepEqual(before, after) { // only the spelling changed
		return nil
	}
	var calls []func()
	for fn := range l.listeners.All {
		calls = append(calls, func() { fn(before, after) })
	}
	return calls
}
