package fxserver

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
)

const (
	maxParts = 1000
	// maxFieldBytes bounds the fields of one form, which stay in memory whatever the body's limit.
	maxFieldBytes = 10 << 20
)

// Upload is a file from a multipart form.
type Upload struct {
	Field string
	// Name and ContentType are what the client claims. Name has no folders, but trust it no further.
	Name, ContentType string
	Size              int64
	// Path is where the content is, under a generated name. It is removed when the
	// request ends; to keep the file, move it.
	Path string
}

// Uploads streams a multipart form's files to the server's uploadDirectory. Its
// other fields are then in [Params] and c.PostForm. Its error is fit for [Fail].
func Uploads(c *gin.Context) ([]Upload, error) {
	x := exchangeOf(c)
	if err := x.readForm(c); err != nil {
		return nil, err
	}
	return slices.Clone(x.uploads), nil
}

func (x *exchange) readMultipart(c *gin.Context) error {
	r := c.Request
	if r.MultipartForm != nil {
		return x.adopt(r.MultipartForm)
	}
	x.rewindBody(r)
	r.Body = x.bounded(c)
	parts, err := r.MultipartReader()
	x.form = url.Values{}
	r.PostForm, r.MultipartForm = x.form, &multipart.Form{Value: x.form}
	for count, room := 0, int64(maxFieldBytes); err == nil; count++ {
		var part *multipart.Part
		switch part, err = parts.NextPart(); {
		case err == io.EOF: //nolint:errorlint // a wrapped EOF is a form that was cut short
			return nil
		case err != nil:
		case count == maxParts:
			return Errorf(http.StatusRequestEntityTooLarge, "the form has more than %d parts", maxParts)
		case part.FileName() != "":
			err = x.save(Upload{Field: part.FormName(), Name: part.FileName(), ContentType: part.Header.Get("Content-Type")}, part)
		default:
			var value []byte
			value, err = io.ReadAll(http.MaxBytesReader(nil, part, room))
			room -= int64(len(value))
			x.form.Add(part.FormName(), string(value))
		}
	}
	if _, ours := errors.AsType[*fs.PathError](err); ours {
		return fmt.Errorf("store an upload: %w", err)
	}
	return unreadable(err, "the multipart form is malformed")
}

// adopt takes over a form that gin has already parsed.
func (x *exchange) adopt(form *multipart.Form) error {
	x.form = form.Value
	for field, headers := range form.File {
		for _, header := range headers {
			file, err := header.Open()
			if err != nil {
				return err
			}
			err = x.save(Upload{Field: field, Name: header.Filename, ContentType: header.Header.Get("Content-Type")}, file)
			if err := errors.Join(err, file.Close()); err != nil {
				return err
			}
		}
	}
	slices.SortStableFunc(x.uploads, func(a, b Upload) int { return strings.Compare(a.Field, b.Field) })
	return nil
}

func (x *exchange) save(u Upload, content io.Reader) error {
	const ownerOnly = 0o700
	if dir := x.table.uploads; dir != "" {
		if err := os.MkdirAll(dir, ownerOnly); err != nil {
			return err
		}
	}
	file, err := os.CreateTemp(x.table.uploads, "upload-")
	if err != nil {
		return err
	}
	u.Name, u.Path = path.Base(strings.ReplaceAll(u.Name, `\`, "/")), file.Name()
	u.Size, err = io.Copy(file, content)
	x.uploads = append(x.uploads, u)
	return errors.Join(err, file.Close())
}
