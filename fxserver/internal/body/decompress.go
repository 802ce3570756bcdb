package body

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Decompress makes r, the request from Open, read as if it had come without its Content-Encoding.
func (b *Body) Decompress(r *http.Request) error {
	encoding := strings.ToLower(strings.TrimSpace(strings.Join(r.Header["Content-Encoding"], ",")))
	switch encoding {
	case "", "identity":
		return nil
	case "gzip", "x-gzip", "deflate":
	default:
		return &web.Refusal{
			Status: http.StatusUnsupportedMediaType, Detail: "the body's Content-Encoding must be gzip or deflate",
			Header: http.Header{"Accept-Encoding": {"gzip, deflate"}},
		}
	}
	r.Header = r.Header.Clone()
	r.Header.Del("Content-Encoding")
	r.Header.Del("Content-Length")
	r.Body, r.ContentLength = &decompressor{ReadCloser: r.Body, encoding: encoding}, -1
	b.Adopt(r)
	return nil
}

// decompressor waits with the stream's header for the first Read, so that a filter can refuse the request first.
type decompressor struct {
	io.ReadCloser
	encoding string
	plain    io.Reader
	err      error
}

func (d *decompressor) Read(p []byte) (n int, _ error) {
	if d.plain == nil && d.err == nil {
		d.plain, d.err = d.open()
	}
	if d.err == nil {
		n, d.err = d.plain.Read(p)
	}
	_, tooLarge := errors.AsType[*http.MaxBytesError](d.err)
	if d.err == nil || d.err == io.EOF || tooLarge || errors.Is(d.err, os.ErrDeadlineExceeded) { //nolint:errorlint // only a bare EOF is the end
		return n, d.err
	}
	return n, &web.Refusal{Status: http.StatusBadRequest, Detail: "the body is not valid " + d.encoding, Cause: d.err}
}

func (d *decompressor) open() (io.Reader, error) {
	packed := bufio.NewReader(d.ReadCloser)
	if d.encoding != "deflate" {
		return gzip.NewReader(packed)
	}
	// HTTP's deflate is zlib's format, but some clients leave its header out.
	head, err := packed.Peek(2)
	if err != nil {
		return nil, err
	}
	if head[0]&0x0f == 8 && (int(head[0])<<8|int(head[1]))%31 == 0 {
		return zlib.NewReader(packed)
	}
	return flate.NewReader(packed), nil
}
