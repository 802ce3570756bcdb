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
