package body

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

const (
	maxParts = 1000
	// maxFieldBytes bounds the fields of one form, which stay in memory whatever the body's limit.
	maxFieldBytes = 10 << 20
)

// Upload is fxserver.Upload.
type Upload struct {
	Field             string
	Name, ContentType string
	Size              int64
	Path              string
}

func hasType(r *http.Request, main, sub string) bool {
	return media.Type{Main: main, Sub: sub}.Admits(r.Header.Get("Content-Type"))
}

// IsMultipart reports whether the body is a form that may have files.
func IsMultipart(r *http.Request) bool { return hasType(r, "multipart", "form-data") }

// Form reads a form, once. Its files go into directory, or else the system's.
func (b *Body) Form(r *http.Request, directory string) (url.Values, []Upload, error) {
	if !b.formRead {
		b.formRead = true
		b.formErr = b.readForm(r, directory)
	}
	if b.form != nil { // filters may have replaced the request since it was read
		r.PostForm = b.form
	}
	return b.form, b.uploads, b.formErr
}

func (b *Body) readForm(r *http.Request, directory string) error {
	switch {
	case IsMultipart(r) && r.MultipartForm != nil:
		return b.adoptForm(r, directory)
	case IsMultipart(r):
		return b.readMultipart(r, directory)
	case len(r.PostForm) > 0: // gin has read it
		return b.setForm(r.PostForm, r)
	case hasType(r, "application", "x-www-form-urlencoded"):
		data, err := b.Bytes(r)
		if err != nil {
			return err
		}
		form, err := url.ParseQuery(strings.ReplaceAll(string(data), ";", "%3B"))
		if _, bare := errors.AsType[url.EscapeError](err); bare {
			return Unreadable(err, "the form is malformed: a % must be sent as %25")
		} else if err != nil {
			return Unreadable(err, "the form is malformed, or has too many fields")
		}
		return b.setForm(form, r)
	}
	return nil
}

// charsetOf finds a form's in the request's type, or in the field that HTML has for it.
func charsetOf(form url.Values, r *http.Request) string {
	return cmp.Or(media.Charset(r.Header.Get("Content-Type")), form.Get("_charset_"))
}

func (b *Body) setForm(form url.Values, r *http.Request) (err error) {
	b.form, err = decodeForm(form, charsetOf(form, r))
	return err
}

func (b *Body) readMultipart(r *http.Request, directory string) error {
	b.Adopt(r)
	b.Rewind(r)
	source := *r
	source.Body = b.bounded(r)
	parts, err := source.MultipartReader()
	b.form = url.Values{}
	r.MultipartForm = &multipart.Form{Value: b.form}
	for count, room := 0, int64(maxFieldBytes); err == nil; count++ {
		var part *multipart.Part
		part, err = parts.NextPart()
		switch {
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a form that was cut short
			return nil
		case err != nil:
		case count == maxParts:
			return &web.Refusal{Status: http.StatusRequestEntityTooLarge, Detail: fmt.Sprintf("the form has more than %d parts", maxParts)}
		default:
			err = b.readPart(part, r, &room, directory)
		}
	}
	if _, ours := errors.AsType[*fs.PathError](err); ours {
		return fmt.Errorf("store an upload: %w", err)
	}
	return Unreadable(err, "the multipart form is malformed")
}

func (b *Body) readPart(part *multipart.Part, r *http.Request, room *int64, directory string) error {
	u, err := describePart(part.Header)
	if err != nil {
		return err
	}
	if u.Name != "" {
		return b.save(u, part, directory)
	}
	value, err := io.ReadAll(http.MaxBytesReader(nil, part, *room))
	*room -= int64(len(value))
	if err != nil {
		return err
	}
	text, refusal := toUTF8(string(value), cmp.Or(media.Charset(u.ContentType), charsetOf(b.form, r)))
	if refusal != nil {
		return refusal
	}
	b.form.Add(u.Field, text)
	return nil
}

func describePart(header textproto.MIMEHeader) (Upload, error) {
	field, name, err := parseDisposition(header.Get("Content-Disposition"))
	if err != nil {
		return Upload{}, &web.Refusal{Status: http.StatusBadRequest, Detail: err.Error()}
	}
	return Upload{Field: field, Name: name, ContentType: header.Get("Content-Type")}, nil
}

// adoptForm takes over a form that gin has already parsed.
func (b *Body) adoptForm(r *http.Request, directory string) error {
	form := r.MultipartForm
	if err := b.setForm(form.Value, r); err != nil {
		return err
	}
	for _, headers := range form.File {
		for _, header := range headers {
			u, err := describePart(header.Header)
			if err != nil {
				return err
			}
			file, err := header.Open()
			if err != nil {
				return err
			}
			if err := errors.Join(b.save(u, file, directory), file.Close()); err != nil {
				return err
			}
		}
	}
	slices.SortStableFunc(b.uploads, func(a, b Upload) int { return strings.Compare(a.Field, b.Field) })
	return nil
}

func (b *Body) save(u Upload, content io.Reader, directory string) error {
	const ownerOnly = 0o700
	if directory != "" {
		if err := os.MkdirAll(directory, ownerOnly); err != nil {
			return err
		}
	}
	file, err := b.create(directory)
	if err != nil {
		return err
	}
	u.Path = file.Name()
	u.Size, err = io.Copy(file, content)
	b.uploads = append(b.uploads, u)
	return errors.Join(err, file.Close())
}
