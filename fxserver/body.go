package fxserver

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// body is what has been read of a request's body.
type body struct {
	raw      io.ReadCloser // the stream, before any limit was put on it
	buffered bool
	data     []byte

	formRead bool
	form     url.Values
	formErr  error
	uploads  []Upload
	parsed   *multipart.Form // by gin or net/http, which have their own files
}

func (b *body) release() {
	for _, u := range b.uploads {
		_ = os.Remove(u.Path) // the handler may have moved it
	}
	if b.parsed != nil {
		_ = b.parsed.RemoveAll()
	}
	*b = body{}
}

// limitBody applies the route's limits before its filters run.
func (x *exchange) limitBody(c *gin.Context) error {
	r := c.Request
	if r.ContentLength == 0 || x.bodyLimit == unlimited {
		return nil
	}
	if r.ContentLength > x.bodyLimit {
		return &http.MaxBytesError{Limit: x.bodyLimit}
	}
	if x.raw == nil {
		x.raw = r.Body
		if timeout := x.server.http.BodyTimeout; timeout > 0 {
			limitReading(c.Writer, timeout)
		}
	}
	if r.ContentLength < 0 { // net/http holds a body to its declared length
		r.Body = http.MaxBytesReader(c.Writer, r.Body, x.bodyLimit)
	}
	return nil
}

// limitReading is http.ResponseController's SetReadDeadline, less the error that it formats for a writer without one.
func limitReading(w http.ResponseWriter, timeout time.Duration) {
	switch w := w.(type) {
	case interface{ SetReadDeadline(time.Time) error }:
		_ = w.SetReadDeadline(time.Now().Add(timeout)) // reading tells of a closed connection
	case interface{ Unwrap() http.ResponseWriter }:
		limitReading(w.Unwrap(), timeout)
	}
}

// measureBody reads a body of unknown length, so that the handler never gets one
// that is too large. Uploads are left to stream.
func (x *exchange) measureBody(c *gin.Context) error {
	if c.Request.ContentLength >= 0 || x.bodyLimit == unlimited || isMultipart(c) {
		return nil
	}
	_, err := Body(c)
	return err
}

func (x *exchange) rewindBody(r *http.Request) {
	if x.buffered {
		r.Body, r.ContentLength = &replay{*bytes.NewReader(x.data)}, int64(len(x.data))
	}
}

type replay struct{ bytes.Reader }

func (*replay) Close() error { return nil }

// readAll sizes its buffer by the declared length, but trusts that only so far.
func readAll(r io.Reader, declared int64) ([]byte, error) {
	const maxTrusted = 32 << 10
	if declared <= 0 || declared > maxTrusted {
		return io.ReadAll(r)
	}
	// A filter may have replaced the body, so it can be of any length still.
	for data := make([]byte, 0, declared+1); ; data = slices.Grow(data, 1) {
		n, err := r.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; err == io.EOF {
			return data, nil
		} else if err != nil {
			return nil, err
		}
	}
}

func isMultipart(c *gin.Context) bool {
	return strings.EqualFold(c.ContentType(), gin.MIMEMultipartPOSTForm)
}

// bounded returns the request's body, with the default limit if the route has none.
func (x *exchange) bounded(c *gin.Context) io.ReadCloser {
	switch {
	case c.Request.Body == nil:
		return http.NoBody
	case x.target == nil || x.bodyLimit == unlimited:
		return http.MaxBytesReader(c.Writer, c.Request.Body, defaultBodyLimit)
	}
	return c.Request.Body
}

// Body returns the whole body. It may be called again, and leaves c.Request.Body
// readable from its start, also for later routes. Its error is fit for [Fail].
func Body(c *gin.Context) ([]byte, error) {
	x := exchangeOf(c)
	if !x.buffered {
		data, err := readAll(x.bounded(c), c.Request.ContentLength)
		if err != nil {
			return nil, unreadable(err, "the body could not be read")
		}
		x.data, x.buffered = data, true
	}
	x.rewindBody(c.Request)
	return x.data, nil
}

// JSON decodes the body. Its error is a 400 that says what is wrong, fit for [Fail].
func JSON[T any](c *gin.Context) (T, error) {
	var value T
	data, err := Body(c)
	if err != nil {
		return value, err
	}
	if detail, err := web.DecodeJSON(data, &value); err != nil {
		return value, unreadable(err, detail)
	}
	return value, nil
}

// Params returns the path's parameters, the query's and a form's fields together.
// Under one name they come in that order, so Get prefers the path. Its error is fit for [Fail].
func Params(c *gin.Context) (url.Values, error) {
	x, all := exchangeOf(c), url.Values{}
	for _, p := range c.Params {
		all.Add(p.Key, p.Value)
	}
	err := x.readForm(c)
	for _, values := range []url.Values{c.Request.URL.Query(), x.form} {
		for name, list := range values {
			all[name] = append(all[name], list...)
		}
	}
	return all, err
}

func (x *exchange) readForm(c *gin.Context) error {
	defer func() {
		if x.form != nil { // filters may have replaced the request since it was read
			c.Request.PostForm = x.form
		}
	}()
	if x.formRead {
		return x.formErr
	}
	x.formRead = true
	switch r := c.Request; {
	case isMultipart(c):
		x.formErr = x.readMultipart(c)
	case len(r.PostForm) > 0: // gin has read it
		x.form = r.PostForm
	case strings.EqualFold(c.ContentType(), gin.MIMEPOSTForm):
		var data []byte
		if data, x.formErr = Body(c); x.formErr != nil {
			break
		}
		var err error
		if x.form, err = url.ParseQuery(string(data)); err != nil {
			x.formErr = unreadable(err, "the form is malformed")
		}
	}
	return x.formErr
}
