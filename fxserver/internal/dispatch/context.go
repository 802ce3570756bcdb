package dispatch

import (
	"fmt"
	"net/http"
	"reflect"
	"sync"
	"unsafe"

	"github.com/gin-gonic/gin"
)

// This file is the only one that touches unexported fields of gin. gin sets a context's chain,
// pattern and writer only from its own router, which would take an engine for each route.

// layout holds the offsets of those three fields in a gin.Context.
type layout struct{ handlers, fullPath, writer uintptr }

var ginLayout = sync.OnceValues(func() (l layout, err error) {
	offset := func(want reflect.Type, path ...string) (sum uintptr) {
		t := reflect.TypeFor[gin.Context]()
		for _, name := range path {
			if t != nil && t.Kind() == reflect.Struct {
				field, _ := t.FieldByName(name)
				t, sum = field.Type, sum+field.Offset
			}
		}
		if t != want {
			err = fmt.Errorf("gin.Context has no field %v of type %s; use the version of gin that fxkit's go.mod names", path, want)
		}
		return sum
	}
	l.handlers = offset(reflect.TypeFor[gin.HandlersChain](), "handlers")
	l.fullPath = offset(reflect.TypeFor[string](), "fullPath")
	l.writer = offset(reflect.TypeFor[http.ResponseWriter](), "writermem", "ResponseWriter")
	return l, err
})

func fieldAt[T any](c *gin.Context, offset uintptr) *T {
	return (*T)(unsafe.Add(unsafe.Pointer(c), offset)) //nolint:gosec // ginLayout has checked the type there
}

// bottomWriter returns the writer that a context was made with, whatever c.Writer is now. It is nil for a copy.
func bottomWriter(c *gin.Context) http.ResponseWriter {
	l, err := ginLayout()
	if err != nil {
		return nil
	}
	return *fieldAt[http.ResponseWriter](c, l.writer) //nolint:bodyclose // it is no http.Response
}

// frame is a gin context that can be used again.
type frame struct {
	c     *gin.Context
	fresh gin.Context // as c was at first

	handlers *gin.HandlersChain
	fullPath *string
	writer   *http.ResponseWriter
}

func newFrame(engine *gin.Engine, w http.ResponseWriter) *frame {
	l, _ := ginLayout()                       // NewRouter has reported it
	c := gin.CreateTestContextOnly(w, engine) // the only constructor that gin exports
	f := &frame{
		c:        c,
		handlers: fieldAt[gin.HandlersChain](c, l.handlers),
		fullPath: fieldAt[string](c, l.fullPath),
		writer:   fieldAt[http.ResponseWriter](c, l.writer), //nolint:bodyclose // it is no http.Response
	}
	overwrite(&f.fresh, c)
	return f
}

// setChain has c.Next run a chain, and c.FullPath return a pattern.
func (f *frame) setChain(chain gin.HandlersChain, pattern string) {
	*f.handlers, *f.fullPath = chain, pattern
}

func (f *frame) reset() { overwrite(f.c, &f.fresh) }

// overwrite copies a context's lock too, which nobody holds between requests.
func overwrite[T any](to, from *T) { *to = *from }
