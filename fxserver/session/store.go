package session

import (
	"container/list"
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/fxkit/fxkit/fxregistry/service"
)

// ErrNotFound is a [Store]'s error for a session that never was, has been deleted or has expired.
var ErrNotFound = errors.New("there is no such session")

// Store keeps sessions. It must be safe for concurrent use, and each method atomic. The
// ids that it sees are hashes, so what it holds lets nobody take over a session. Any error
// but [ErrNotFound] is taken for an outage.
type Store interface {
	// Create adds a session, which expires unless it is loaded within idle.
	Create(ctx context.Context, id string, values map[string]string, idle time.Duration) error
	// Load returns a session's values, which the caller may change, and gives it idle anew.
	Load(ctx context.Context, id string, idle time.Duration) (map[string]string, error)
	// Set changes one value, or removes it if value is empty. It never creates a session.
	Set(ctx context.Context, id, key, value string) error
	// Delete removes a session. One that is not there is no error.
	Delete(ctx context.Context, id string) error
}

// Memory is a [Store] for one process. When it is full, the sessions that were used longest ago go.
// As a service, it frees the expired ones every minute.
type Memory struct {
	mu          sync.Mutex
	size, limit int64
	marks       int // of those in byID
	byID        map[string]*list.Element
	byUse       list.List // of *stored, the latest first
}

type stored struct {
	id      string
	values  map[string]string
	expires time.Time
	marks   int // 1 if it only marks that a session has moved
}

// size counts about what the maps and the list take too.
func (s *stored) size() int64 { return int64(512 + 48*len(s.values) + sizeOf(s.values)) }

func sizeOf(values map[string]string) (size int) {
	for key, value := range values {
		size += len(key) + len(value)
	}
	return size
}

// NewMemory returns a store that holds about maxBytes.
func NewMemory(maxBytes int64) *Memory {
	return &Memory{limit: maxBytes, byID: map[string]*list.Element{}}
}

// Len returns the number of sessions.
func (m *Memory) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.byID) - m.marks
}

// Run frees expired sessions once a minute, until ctx ends. Load never returns one, with or without it.
func (m *Memory) Run(ctx context.Context) error {
	return service.Repeat(ctx, service.FixedDelay(time.Minute), func(context.Context) error {
		m.mu.Lock()
		defer m.mu.Unlock()
		now := time.Now()
		for id, e := range m.byID {
			if !now.Before(e.Value.(*stored).expires) {
				m.take(id)
			}
		}
		return nil
	})
}

// take removes a session, and returns it unless it has expired.
func (m *Memory) take(id string) *stored {
	e := m.byID[id]
	if e == nil {
		return nil
	}
	s := m.byUse.Remove(e).(*stored)
	delete(m.byID, id)
	m.size -= s.size()
	m.marks -= s.marks
	if !time.Now().Before(s.expires) {
		return nil
	}
	return s
}

func (m *Memory) put(s *stored) {
	for m.size+s.size() > m.limit && len(m.byID) > 0 {
		m.take(m.byUse.Back().Value.(*stored).id)
	}
	m.size += s.size()
	m.marks += s.marks
	m.byID[s.id] = m.byUse.PushFront(s)
}

func (m *Memory) edit(id string, change func(*stored)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.take(id)
	if s == nil {
		return ErrNotFound
	}
	change(s)
	m.put(s)
	return nil
}

// Create implements [Store].
func (m *Memory) Create(_ context.Context, id string, values map[string]string, idle time.Duration) error {
	s := &stored{id: id, values: map[string]string{}, expires: time.Now().Add(idle)}
	if values[movedKey] != "" {
		s.marks = 1
	}
	maps.Copy(s.values, values)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.take(id)
	m.put(s)
	return nil
}

// Load implements [Store].
func (m *Memory) Load(_ context.Context, id string, idle time.Duration) (values map[string]string, err error) {
	err = m.edit(id, func(s *stored) { values, s.expires = maps.Clone(s.values), time.Now().Add(idle) })
	return values, err
}

// Set implements [Store].
func (m *Memory) Set(_ context.Context, id, key, value string) error {
	return m.edit(id, func(s *stored) { set(s.values, key, value) })
}

func set(values map[string]string, key, value string) {
	values[key] = value
	if value == "" {
		delete(values, key)
	}
}

// Delete implements [Store].
func (m *Memory) Delete(_ context.Context, id string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.take(id)
	return nil
}
