package dispatch

import (
	"reflect"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// encoding finds out who has set Content-Encoding. A compressing filter will compress a failure too, so its header must
// stay. The header of a body that was compressed already must go. It is a filter's if it appears together with a new writer.
type encoding struct {
	writer     gin.ResponseWriter
	declared   bool
	fromFilter []string // the header, if a filter has set it
}

func (e *encoding) observe(w gin.ResponseWriter) {
	values := w.Header()["Content-Encoding"]
	for pending, ours := w.(*web.Pending); ours; pending, ours = w.(*web.Pending) {
		w = pending.ResponseWriter
	}
	if len(values) > 0 && !e.declared && e.writer != nil && !sameWriter(w, e.writer) {
		e.fromFilter = values
	}
	e.writer, e.declared = w, len(values) > 0
}

// sameWriter does not compare values that are no pointers, which might panic.
func sameWriter(a, b gin.ResponseWriter) bool {
	t := reflect.TypeOf(a)
	return t == reflect.TypeOf(b) && (t.Kind() != reflect.Pointer || a == b)
}

func (x *Exchange) dropSuccessHeaders(w gin.ResponseWriter) {
	x.encoding.observe(w)
	web.DropSuccessHeaders(w.Header())
	if x.encoding.declared && x.encoding.fromFilter != nil {
		w.Header()["Content-Encoding"] = x.encoding.fromFilter
	}
}

// PlainWriter returns c's writer, or the one below all filters if one of them compresses. It is for
// an answer that must be whole before the filters have returned.
func PlainWriter(c *gin.Context) gin.ResponseWriter {
	if x := Of(c); x != nil && x.encoding.fromFilter != nil {
		return x.frames[0].fresh.Writer
	}
	return c.Writer
}
