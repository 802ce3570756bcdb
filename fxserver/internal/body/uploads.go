package body

import (
	"errors"
	"mime/multipart"
	"os"
	"slices"
)

// Release removes the files of uploads.
func (b *Body) Release() {
	b.filesMu.Lock()
	defer b.filesMu.Unlock()
	for _, path := range b.paths {
		_ = os.Remove(path) // the handler may have moved it
	}
	for _, form := range b.parsed {
		_ = form.RemoveAll()
	}
	b.paths, b.parsed = nil, nil
	b.released = true
}

// create makes a file that Release will remove.
func (b *Body) create(directory string) (*os.File, error) {
	b.filesMu.Lock()
	defer b.filesMu.Unlock()
	if b.released {
		return nil, errors.New("the request is over")
	}
	file, err := os.CreateTemp(directory, "upload-")
	if err == nil {
		b.paths = append(b.paths, file.Name())
	}
	return file, err
}

// NoteForm has Release remove the files of a form that gin or net/http has parsed. net/http does so only for its own request.
func (b *Body) NoteForm(form *multipart.Form) {
	if form == nil || len(form.File) == 0 {
		return
	}
	b.filesMu.Lock()
	defer b.filesMu.Unlock()
	if !slices.Contains(b.parsed, form) {
		b.parsed = append(b.parsed, form)
	}
}
