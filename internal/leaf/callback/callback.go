// Package callback keeps the functions behind an OnChange, and shields their callers from them.
package callback

import (
	"slices"
	"sync"
)

// List is safe for concurrent use. Its zero value is empty.
type List[F any] struct {
	mu  sync.Mutex
	all []*F // replaced, never changed
}

// Add keeps fn until cancel is called.
func (l *List[F]) Add(fn F) (cancel func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(slices.Clip(l.all), &fn)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.all = slices.DeleteFunc(slices.Clone(l.all), func(p *F) bool { return p == &fn })
	}
}

// All yields the current callbacks, in order. It holds no lock meanwhile, so they may add and cancel.
func (l *List[F]) All(yield func(F) bool) {
	l.mu.Lock()
	all := l.all
	l.mu.Unlock()
	for _, fn := range all {
		if !yield(*fn) {
			return
		}
	}
}
