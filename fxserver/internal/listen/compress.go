package listen

import (
	"net/http"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzhttp"
)

// tagMark and the encoding end the ETag of a compressed body, which must differ from the plain one's.
// Otherwise a download that resumes with If-Range would get plain bytes to append to compressed ones.
const tagMark = "~"

// compress wraps a handler, which goes on seeing only its own tags in conditions.
func compress(next http.Handler, level int) (http.Handler, error) {
	wrap, err := gzhttp.NewWrapper(gzhttp.CompressionLevel(level), gzhttp.SuffixETag(tagMark+"gzip"))
	if err != nil {
		return nil, err
	}
	return wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w = &prompt{ResponseWriter: w}
		for _, encoding := range []string{"gzip", "zstd"} {
			suffix := tagMark + encoding
			removeSuffix(r.Header["If-Match"], suffix)
			cached := r.Header["If-None-Match"]
			if len(cached) > 0 && strings.Contains(r.Header.Get("Accept-Encoding"), encoding) {
				w = revalidating{w, slices.Clone(cached), suffix}
				removeSuffix(cached, suffix)
			}
		}
		next.ServeHTTP(w, r)
	})), nil
}

// prompt sends the header of a stream that is flushed before its first byte, and leaves that stream plain.
// gzhttp would hold the header back until it has seen enough to choose, while the client may be waiting for it.
type prompt struct {
	http.ResponseWriter
	began bool
}

func (w *prompt) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *prompt) Write(p []byte) (int, error) {
	w.began = w.began || len(p) > 0
	return w.ResponseWriter.Write(p)
}

func (w *prompt) FlushError() error {
	if !w.began {
		w.began = true
		w.Header().Set(gzhttp.HeaderNoCompression, "1")
		if _, err := w.ResponseWriter.Write(nil); err != nil {
			return err
		}
	}
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func removeSuffix(lines []string, suffix string) {
	for i, line := range lines {
		lines[i] = strings.TrimSuffix(strings.ReplaceAll(line, suffix+`"`, `"`), suffix)
	}
}

// revalidating gives a 304 the tag under which the client has the body.
type revalidating struct {
	http.ResponseWriter
	cached []string
	suffix string
}

func (w revalidating) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w revalidating) WriteHeader(status int) {
	if tag := w.Header().Get("ETag"); status == http.StatusNotModified && tag != "" {
		open := strings.TrimSuffix(tag, `"`)
		compressed := open + w.suffix + tag[len(open):]
		if strings.Contains(strings.Join(w.cached, ","), strings.TrimPrefix(compressed, "W/")) {
			w.Header().Set("ETag", compressed)
		}
	}
	w.ResponseWriter.WriteHeader(status)
}
