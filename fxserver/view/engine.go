package view

import (
	"errors"
	htmltemplate "html/template"
	"io"
	texttemplate "text/template"
)

// Source is a template's file.
type Source struct{ Name, Text string }

// Template is a page that has been parsed. It must be safe for concurrent use.
type Template interface {
	Execute(w io.Writer, model any) error
}

// Engine parses a page. shared holds the files that every page may use: those of the
// same extension whose names start with an underscore. An error should tell the file and line.
type Engine interface {
	Parse(page Source, shared []Source) (Template, error)
}

// HTML is html/template with these functions, which may be nil. Each page has its own
// copy of the shared files, so it may define the blocks of a layout.
type HTML htmltemplate.FuncMap

// Parse implements [Engine].
func (funcs HTML) Parse(page Source, shared []Source) (Template, error) {
	t, err := parse(htmltemplate.New(page.Name).Funcs(htmltemplate.FuncMap(funcs)), page, shared)
	if err != nil {
		return nil, err
	}
	// A missing template or an unclosed tag shows only once it is run.
	if err, ok := errors.AsType[*htmltemplate.Error](t.Execute(refusing{}, nil)); ok {
		return nil, err
	}
	return t, nil
}

type refusing struct{}

func (refusing) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

// Text is like [HTML] for text/template, which escapes nothing.
type Text texttemplate.FuncMap

// Parse implements [Engine].
func (funcs Text) Parse(page Source, shared []Source) (Template, error) {
	return parse(texttemplate.New(page.Name).Funcs(texttemplate.FuncMap(funcs)), page, shared)
}

func parse[T interface {
	New(name string) T
	Parse(text string) (T, error)
}](root T, page Source, shared []Source) (T, error) {
	for _, s := range shared {
		if _, err := root.New(s.Name).Parse(s.Text); err != nil {
			return root, err
		}
	}
	return root.Parse(page.Text)
}
