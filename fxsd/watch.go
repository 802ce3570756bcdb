package fxsd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// watch follows one service. Each provider reports on a goroutine of its own, and the latest answers of all are
// merged into one [Status], which is read without a lock. There is no status until every provider has answered once.
type watch struct {
	current atomic.Pointer[Status]
	ready   chan struct{} // closed once current is set

	mu      sync.Mutex
	answers []*Status     // by provider
	changed chan struct{} // closed, and made anew, at each update
}

// watch returns a service's watch, and starts it if there is none.
func (d *Discovery) watch(service string) (*watch, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	watched := maps.Clone(*d.watched.Load())
	switch {
	case watched[service] != nil:
		return watched[service], nil
	case d.life.Err() != nil:
		return nil, errStopped
	case len(d.providers) == 0:
		return nil, errors.New("it has no providers")
	case len(watched) == maxServices:
		return nil, fmt.Errorf("it watches %d services already", maxServices)
	}
	w := &watch{ready: make(chan struct{}), changed: make(chan struct{}), answers: make([]*Status, len(d.providers))}
	watched[service] = w
	d.watched.Store(&watched)
	for i, p := range d.providers {
		d.watching.Go(func() {
			p.Watch(d.life, service, func(instances []Instance, err error) {
				if d.life.Err() == nil {
					d.update(w, i, Status{Service: service, Instances: instances, Err: err})
				}
			})
		})
	}
	return w, nil
}

// update takes one provider's answer. A provider that cannot tell keeps the instances of its last answer.
func (d *Discovery) update(w *watch, provider int, answer Status) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if last := w.answers[provider]; answer.Err != nil && last != nil {
		answer.Instances = last.Instances
	}
	w.answers[provider] = &answer
	old := w.current.Load()
	next := Status{Service: answer.Service, Since: time.Now()}
	for _, a := range w.answers {
		if a == nil {
			return
		}
		next.all = append(next.all, a.Instances...)
		next.Err = cmp.Or(next.Err, a.Err)
	}
	next.all = merge(next.all)
	if old == nil {
		old = &Status{}
		defer close(w.ready)
	}
	if reflect.DeepEqual(old.all, next.all) {
		next.all = old.all // callers tell a change by the slice's identity
		next.Since = cmp.Or(old.Since, next.Since)
	} else {
		d.log.Info("instances changed", "service", next.Service, "instances", len(next.all))
	}
	next.Instances, next.Backups = splitBackups(next.all)
	if next.Err != nil && old.Err == nil {
		d.log.Warn("discovery is unavailable; the last instances stay", "service", next.Service, "error", next.Err)
	} else if next.Err == nil && old.Err != nil {
		d.log.Info("discovery is back", "service", next.Service)
	}
	w.current.Store(&next)
	close(w.changed)
	w.changed = make(chan struct{})
}

// splitBackups cuts instances, which are ordered by priority, after those of the best.
func splitBackups(all []Instance) (best, backups []Instance) {
	i := slices.IndexFunc(all, func(i Instance) bool { return i.Priority != all[0].Priority })
	if i < 0 {
		return all, nil
	}
	return all[:i:i], all[i:]
}

// merge turns the instances at the same place into one, with the tags of all and the best priority.
// It orders them by priority and address.
func merge(instances []Instance) (all []Instance) {
	slices.SortStableFunc(instances, func(a, b Instance) int {
		return cmp.Or(cmp.Compare(a.Addr(), b.Addr()), cmp.Compare(a.Root, b.Root), cmp.Compare(a.Priority, b.Priority))
	})
	for _, i := range instances {
		if last := len(all) - 1; last >= 0 && all[last].Addr() == i.Addr() && all[last].Root == i.Root {
			all[last].Tags = slices.Compact(slices.Sorted(slices.Values(slices.Concat(all[last].Tags, i.Tags))))
		} else {
			all = append(all, i)
		}
	}
	slices.SortStableFunc(all, func(a, b Instance) int { return cmp.Compare(a.Priority, b.Priority) })
	return all
}
