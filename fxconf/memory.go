package fxconf

import (
	"context"
	"fmt"
	"io/fs"
	"sync"
)

// Memory is a [Store] that the program fills. Its zero value holds nothing yet, and
// reading it then is an error. It is safe for concurrent use.
type Memory struct {
	mu      sync.Mutex
	content Document
	unread  bool
	changed chan struct{} // closed by the next Set
}

// Set replaces the content with v, which is read as by [Set], and causes a reload.
func (m *Memory) Set(v any) error {
	content, err := documentOf("in-process store", v)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.content, m.unread = content, true
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
	return nil
}

// Read implements [Store].
func (m *Memory) Read(ctx context.Context) ([]Document, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.content.Data == nil {
		return nil, fmt.Errorf("the in-process store is empty; call Set first: %w", fs.ErrNotExist)
	}
	m.unread = false
	return []Document{m.content}, ctx.Err()
}

// Watch implements [Watcher].
func (m *Memory) Watch(ctx context.Context, changed func()) error {
	for {
		m.mu.Lock()
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		next, unread := m.changed, m.unread
		m.mu.Unlock()
		if unread {
			changed()
		}
		select {
		case <-next:
		case <-ctx.Done():
			return nil
		}
	}
}
