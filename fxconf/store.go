package fxconf

import (
	"context"

	"github.com/fxkit/fxkit/fxconf/internal/bind"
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

// Renewer is a [Store] that holds something which expires, such as a login or a lease.
type Renewer interface {
	// Renew keeps it alive, and returns when ctx ends. It runs beside Read for as long as the application
	// does, also if the store is cached or not watched. What it passes to warn is logged.
	Renew(ctx context.Context, warn func(error))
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

	origin  location    // of a file or a resource, for its includes
	secrets []tree.Path // of a Go value, where it had a Secret
}

// MaxDocumentSize is the most that a [Document] may hold: 8 MiB. A store need not read beyond it.
const MaxDocumentSize = tree.MaxFileSize

// documentOf returns a document that binds to v.
func documentOf(name string, v any) (Document, error) {
	e := bind.Encoder{Special: func(v any) (text []byte, secret, ok bool) {
		switch v := v.(type) {
		case Secret:
			if v.text == nil {
				return []byte("null"), false, true
			}
			return tree.Scalar(tree.String, v.Reveal(), tree.Pos{}).JSON(), true, true
		case Value:
			if v.node == nil {
				return []byte("null"), false, true
			}
			text = v.node.JSON()
			return text, string(text) != v.String(), true
		}
		return nil, false, false
	}}
	data, err := e.Encode(v)
	return Document{Name: name, Format: "json", Data: data, secrets: e.Secrets}, err
}
