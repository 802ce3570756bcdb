// Package view renders templates for fxserver.
//
//	views := view.New(files, view.Extension(".csv", view.Text{}, "text/csv"))
//	...
//	return views.Render(c, http.StatusOK, "orders.html", orders)
//
// [Views] is a service: its Start parses every template, so that a broken one fails
// the start. [Definitions] has it as a registry component, beside a handler that serves a page.
package view

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/readymade"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Views holds the templates of a folder, under their paths in it.
type Views struct {
	files fs.FS
	settings
	pages atomic.Pointer[map[string]page]

	mu       sync.Mutex
	expected []string
}

type kind struct {
	engine      Engine
	contentType string
}

type page struct {
	Template
	contentType string
}

// Option changes how templates are read.
type Option func(*settings)

type settings struct {
	kinds  map[string]kind // by extension
	reload bool
}

// Extension has an engine take the files whose names end in ext. The longest that
// fits wins. ".html" is [HTML] and ".txt" is [Text], unless this replaces them.
func Extension(ext string, engine Engine, contentType string) Option {
	return func(s *settings) { s.kinds[strings.ToLower(ext)] = kind{engine, contentType} }
}

// Reload says whether to read the templates again for each page, so that edits show at once.
func Reload(on bool) Option { return func(s *settings) { s.reload = on } }

// New returns the views in files. They must be started before use.
func New(files fs.FS, opts ...Option) *Views {
	v := &Views{files: files, settings: settings{kinds: map[string]kind{
		".html": {HTML{}, "text/html; charset=utf-8"},
		".txt":  {Text{}, "text/plain; charset=utf-8"},
	}}}
	for _, opt := range opts {
		opt(&v.settings)
	}
	return v
}

// Start parses every template, and reports all that are broken.
func (v *Views) Start(context.Context) error {
	if err := readymade.CheckFolder(v.files); err != nil {
		return err
	}
	pages, err := v.parse()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.pages.Store(&pages)
	if err != nil {
		return err
	}
	for _, name := range v.expected {
		_, missing := v.page(name)
		err = errors.Join(err, missing)
	}
	return err
}

func (v *Views) extension(name string) (longest string) {
	for ext := range v.kinds {
		if strings.HasSuffix(strings.ToLower(name), ext) && len(ext) > len(longest) {
			longest = ext
		}
	}
	return longest
}

func (v *Views) parse() (map[string]page, error) {
	var sources []Source
	shared := map[string][]Source{}
	errs := []error{fs.WalkDir(v.files, ".", func(name string, entry fs.DirEntry, err error) error {
		ext := v.extension(name)
		if err != nil || entry.IsDir() || ext == "" || strings.Contains("/"+name, "/.") {
			return err
		}
		data, err := readymade.ReadFile(v.files, name)
		if s := (Source{name, strings.TrimPrefix(string(data), "\ufeff")}); path.Base(name)[0] == '_' {
			shared[ext] = append(shared[ext], s)
		} else {
			sources = append(sources, s)
		}
		return err
	})}
	pages := map[string]page{}
	for _, s := range sources {
		ext := v.extension(s.Name)
		t, err := v.kinds[ext].engine.Parse(s, shared[ext])
		pages[s.Name] = page{t, v.kinds[ext].contentType}
		// A broken shared file breaks every page alike.
		if err != nil && !slices.ContainsFunc(errs, func(seen error) bool { return seen != nil && seen.Error() == err.Error() }) {
			errs = append(errs, err)
		}
	}
	return pages, errors.Join(errs...)
}

func (v *Views) page(name string) (p page, err error) {
	started := v.pages.Load()
	if started == nil {
		return p, errors.New("the views have not been started; provide them with service.Provide")
	}
	pages := *started
	if v.reload {
		pages, err = v.parse()
		if err != nil {
			return p, err
		}
	}
	p, ok := pages[name]
	if !ok {
		return p, unknownTemplate{name, pages}
	}
	return p, nil
}

type unknownTemplate struct {
	name  string
	known map[string]page
}

func (e unknownTemplate) Error() string {
	return fmt.Sprintf("no template is named %q%s", e.name, spelling.Hint(e.name, slices.Collect(maps.Keys(e.known))))
}

// Expect says that there must be a template of that name. Before the start it returns nil, and has Start check.
func (v *Views) Expect(name string) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.pages.Load() == nil {
		v.expected = append(v.expected, name)
		return nil
	}
	_, err := v.page(name)
	return err
}

// Execute writes a page, as for an email, and returns its content type.
func (v *Views) Execute(w io.Writer, name string, model any) (contentType string, _ error) {
	p, err := v.page(name)
	if err != nil {
		return "", err
	}
	return p.contentType, p.Execute(w, model)
}

// Render answers with a page, or sends nothing and returns an error. A Content-Type that is already set stays.
func (v *Views) Render(c *gin.Context, status int, name string, model any) error {
	var body bytes.Buffer
	contentType, err := v.Execute(&body, name, model)
	if err == nil {
		c.Data(status, cmp.Or(contentType, "text/html; charset=utf-8"), body.Bytes())
	}
	return err
}
