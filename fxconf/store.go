package fxconf

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
)

// Store is a place that configuration is read from. Package storetest checks an implementation.
type Store interface {
	// Read returns the store's documents; later ones override earlier ones. It is
	// called at start and for every reload, one call at a time.
	//
	// It must return soon after ctx ends. If what it should read does not exist,
	// its error must wrap fs.ErrNotExist. No error may quote a secret.
	Read(ctx context.Context) ([]Document, error)
}

// Watcher is a [Store] that knows when it has changed, so that a reload need not wait for scanPeriod.
type Watcher interface {
	// Watch calls changed, which never blocks, after every change since the last
	// Read. It returns when ctx ends. If it fails earlier, it is called again after a pause.
	Watch(ctx context.Context, changed func()) error
}

// Document is configuration as a store found it.
type Document struct {
	// Name is what errors and explain call the document, such as a path or a URL without credentials.
	Name string
	// Format is json, yaml, toml, properties, env, hocon or raw. If it is empty, the
	// store's "format" in the meta configuration applies, then Name's extension, then json.
	Format string
	Data   []byte
	// Under lists the keys to place the content under. Without any, it must be an object.
	Under []string
	// Literal content is never scanned for references.
	Literal bool
	// Secret content is literal, and masked wherever it is shown.
	Secret bool
	// Warning, if it is set, is logged: something about the document is doubtful, but not fatal.
	Warning string

	origin location // of a file or a resource, for its includes
}

// MaxDocumentSize is the most that a [Document] may hold: 8 MiB. A store need not read beyond it.
const MaxDocumentSize = tree.MaxFileSize

// Memory is a [Store] that the program fills. Its zero value holds nothing yet, and
// reading it then is an error. It is safe for concurrent use.
type Memory struct {
	mu      sync.Mutex
	data    []byte
	unread  bool
	changed chan struct{} // closed by the next Set
}

// Set replaces the content with what encoding/json makes of v, and causes a reload.
func (m *Memory) Set(v any) error {
	data, err := marshal(v)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.data, m.unread = data, true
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
	if m.data == nil {
		return nil, fmt.Errorf("the in-process store is empty; call Set first: %w", fs.ErrNotExist)
	}
	m.unread = false
	return []Document{{Name: "in-process store", Format: "json", Data: m.data}}, ctx.Err()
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

// marshal is json.Marshal, but for durations, whose nanoseconds would be read back as milliseconds.
func marshal(v any) ([]byte, error) {
	var spell func(any) any
	spell = func(v any) any {
		switch v := v.(type) {
		case time.Duration:
			return v.String()
		case Secret:
			return v.Reveal()
		case map[string]any:
			out := make(map[string]any, len(v))
			for key, value := range v {
				out[key] = spell(value)
			}
			return out
		}
		return v
	}
	return json.Marshal(spell(v))
}
