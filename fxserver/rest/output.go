package rest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"io"
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// HTML is a result that is sent as a page, unescaped. A plain string is sent as plain text.
type HTML = template.HTML

// View is a result that is rendered with a template of the handler's choice.
type View struct {
	Template string
	Model    any
}

// Stream is a result that is sent as it is written. If Write fails after its first
// byte, the connection is cut. A plain io.Reader is a result too.
type Stream struct {
	// ContentType defaults to application/octet-stream.
	ContentType string
	Write       func(io.Writer) error
}

// Response is a result with a status and headers of its own. Either may be left out.
type Response[T any] struct {
	Status int
	Header http.Header
	Body   T
}

type response interface {
	open() (status int, _ http.Header, body any)
}

func (r Response[T]) open() (int, http.Header, any) { return r.Status, r.Header, r.Body }

const octetStream = "application/octet-stream"

// output is the plan for a result.
type output struct {
	typ  reflect.Type // nil for none
	plan *shape.Type  // nil unless it is sent as JSON
	// contentType is for the OpenAPI document; empty without a body.
	contentType string
	status      int
	wrapped     bool // in a Response
	send        func(c *gin.Context, status int, result any) error
}

func (e *endpoint) planOutput(fn reflect.Type) error {
	o, results := &e.output, fn.NumOut()
	if results > 0 && fn.Out(results-1) == reflect.TypeFor[error]() {
		results--
	}
	if last := results - 1; last > 0 && fn.Out(last).Implements(reflect.TypeFor[error]()) {
		return fmt.Errorf("its last result is a %s; declare it as error", fn.Out(last))
	}
	if results > 1 {
		return errors.New("it must return at most one value and then an error; put the values in a struct")
	} else if results == 1 {
		o.typ = fn.Out(0)
	}
	if o.typ != nil && o.typ.Implements(reflect.TypeFor[response]()) {
		body, _ := deref(o.typ).FieldByName("Body")
		o.typ, o.wrapped = body.Type, true
	}
	if o.typ == nil || o.typ == reflect.TypeFor[struct{}]() {
		o.typ, o.status = nil, cmp.Or(e.status, http.StatusNoContent)
	} else {
		o.status = cmp.Or(e.status, http.StatusOK)
	}
	if e.template != "" || o.typ != nil && deref(o.typ) == reflect.TypeFor[View]() {
		return e.planView()
	}
	err := o.planBody()
	if plain := o.send; o.typ != nil && o.typ.Kind() == reflect.Interface {
		o.send = func(c *gin.Context, status int, result any) error {
			if _, ok := asView(result); ok { // its model is not meant for the client
				return errors.New("the result is a rest.View; declare it as one")
			}
			return plain(c, status, result)
		}
	}
	return err
}

func deref(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

func asView(result any) (View, bool) {
	if pointer, ok := result.(*View); ok {
		return *pointer, true
	}
	chosen, ok := result.(View)
	return chosen, ok
}

func (e *endpoint) planView() error {
	o := &e.output
	if e.views == nil {
		return errors.New("it renders a template, but there are no views; deploy fxkit.Views, or add the option rest.Views")
	}
	o.contentType, o.status = "text/*", cmp.Or(e.status, http.StatusOK)
	o.send = func(c *gin.Context, status int, result any) error {
		chosen, ok := asView(result)
		if !ok {
			chosen.Model = result
		}
		return e.views.Render(c, status, cmp.Or(chosen.Template, e.template), chosen.Model)
	}
	if e.template == "" {
		return nil
	}
	return e.views.Expect(e.template)
}

func (o *output) planBody() error {
	data := func(contentType string, bytes func(any) ([]byte, error)) {
		o.contentType = contentType
		if contentType != octetStream {
			contentType += "; charset=utf-8"
		}
		header := []string{contentType}
		o.send = func(c *gin.Context, status int, result any) error {
			body, err := bytes(result)
			if err != nil {
				return err
			}
			if h := c.Writer.Header(); len(h["Content-Type"]) == 0 {
				h["Content-Type"] = header
			}
			c.Status(status)
			_, _ = c.Writer.Write(body) // the client may be gone
			return nil
		}
	}
	switch t := o.typ; {
	case t == nil:
	case t == reflect.TypeFor[string]():
		data("text/plain", func(result any) ([]byte, error) { return []byte(result.(string)), nil })
	case t == reflect.TypeFor[HTML]():
		data("text/html", func(result any) ([]byte, error) { return []byte(result.(HTML)), nil })
	case t == reflect.TypeFor[[]byte]():
		data(octetStream, func(result any) ([]byte, error) { return result.([]byte), nil })
	case t == reflect.TypeFor[Stream](), t.Implements(reflect.TypeFor[io.Reader]()):
		o.contentType, o.send = "*/*", sendStream
	case t.Implements(reflect.TypeFor[error]()):
		return errors.New("its error must be the last result, and of the type error")
	default:
		data(gin.MIMEJSON, marshal)
		plan, err := shape.OfResponse(t)
		if err != nil {
			return err
		}
		o.plan = plan
		return plan.CheckJSON()
	}
	return nil
}

// marshal writes a nil slice or map as an empty one.
func marshal(result any) ([]byte, error) {
	body, err := json.Marshal(result)
	if v := reflect.ValueOf(result); string(body) == "null" && v.IsValid() && !shape.EncodesItself(v.Type()) {
		if empty, ok := map[reflect.Kind]string{reflect.Slice: "[]", reflect.Map: "{}"}[v.Kind()]; ok {
			return []byte(empty), nil
		}
	}
	return body, err
}

func (o *output) write(c *gin.Context, result any) error {
	status := o.status
	if chosen := c.Writer.Status(); chosen != http.StatusOK && o.send == nil { // by a handler that takes the *gin.Context
		status = chosen
	}
	if r, ok := result.(response); ok && !isNil(result) {
		own, header, body := r.open()
		for name, values := range header {
			web.SetHeader(c.Writer.Header(), name, values...)
		}
		status, result = cmp.Or(own, status), body
	}
	switch {
	case o.send == nil:
		c.Status(status)
	case o.typ != nil && isNil(result) && status == http.StatusOK:
		c.Status(http.StatusNoContent)
	case o.typ != nil && isNil(result):
		c.Status(status)
	default:
		return o.send(c, status, result)
	}
	return nil
}

func isNil(result any) bool {
	v := reflect.ValueOf(result)
	return !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil()
}

func sendStream(c *gin.Context, status int, result any) error {
	stream, _ := result.(Stream)
	if reader, ok := result.(io.Reader); ok {
		if closer, ok := reader.(io.Closer); ok {
			defer func() { _ = closer.Close() }()
		}
		stream.Write = func(w io.Writer) error {
			_, err := io.Copy(w, reader)
			return err
		}
	}
	c.Header("Content-Type", cmp.Or(stream.ContentType, c.Writer.Header().Get("Content-Type"), octetStream))
	w := web.NewPending(c.Writer, status) // it may yet fail before its first byte
	if c.Request.Method != http.MethodHead && stream.Write != nil {
		if err := stream.Write(flushing{w}); err != nil {
			return err
		}
	}
	w.Commit()
	return nil
}

type flushing struct{ w gin.ResponseWriter }

func (f flushing) Write(p []byte) (int, error) {
	defer f.w.Flush()
	return f.w.Write(p)
}
