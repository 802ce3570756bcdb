package rest

import (
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// fill sets v, a zero value of the argument's type, from the request.
func (in *input) fill(c *gin.Context, v reflect.Value) error {
	var (
		query, form url.Values
		uploads     []fxserver.Upload
		err         error
	)
	if in.body != nil {
		if form, uploads, err = in.readBody(c, v); err != nil {
			return err
		}
	}
	if in.hasQuery {
		if query, err = url.ParseQuery(c.Request.URL.RawQuery); err != nil {
			return fxserver.Errorf(http.StatusBadRequest, "the query is malformed")
		}
	}
	if v.Kind() == reflect.Pointer && v.IsNil() && v.Type().Elem().Kind() == reflect.Struct && (in.body == nil || len(in.fields) > 0) {
		v.Set(reflect.New(v.Type().Elem()))
	}
	for i := range in.fields {
		var texts []string
		switch f := &in.fields[i]; {
		case f.parse == nil:
			f.setUploads(uploads, v)
			continue
		case f.source == fromPath:
			texts = []string{c.Param(f.name)}
		case f.source == fromHeader:
			texts = c.Request.Header[f.name]
		case f.source == fromQuery:
			texts = query[f.name]
		case form == nil:
			continue
		default:
			texts = form[f.name]
		}
		if err := in.fields[i].take(texts, v); err != nil {
			return err
		}
	}
	return in.check(v)
}

func (in *input) readBody(c *gin.Context, v reflect.Value) (form url.Values, uploads []fxserver.Upload, err error) {
	kind := gin.MIMEJSON
	if types := c.Request.Header["Content-Type"]; len(types) > 0 && types[0] != kind {
		kind = strings.ToLower(c.ContentType())
	}
	switch {
	case in.hasForm && (kind == gin.MIMEPOSTForm || kind == gin.MIMEMultipartPOSTForm):
		uploads, err = fxserver.Uploads(c)
		return c.Request.PostForm, uploads, err
	case kind != "" && kind != gin.MIMEJSON && !strings.HasSuffix(kind, "+json") && c.Request.ContentLength != 0:
		return nil, nil, fxserver.Errorf(http.StatusUnsupportedMediaType, "the body must be application/json")
	}
	data, err := fxserver.Body(c)
	switch {
	case err != nil:
		return nil, nil, err
	case len(data) == 0 && in.hasForm:
		return url.Values{}, nil, nil
	case len(data) == 0 && in.body.Kind() == reflect.Pointer:
		return nil, nil, nil
	case len(data) == 0:
		return nil, nil, fxserver.Errorf(http.StatusBadRequest, "the request needs a body in JSON")
	}
	for i := range in.presets {
		_ = in.presets[i].take(nil, v) // it was tried at the start
	}
	if detail, err := web.DecodeJSON(data, reach(v, in.bodyAt, true).Addr().Interface()); err != nil {
		return nil, nil, &fxserver.Error{Status: http.StatusBadRequest, Detail: detail, Cause: err}
	}
	for _, at := range in.outside {
		if f := reach(v, at, false); f.IsValid() {
			f.SetZero()
		}
	}
	return nil, nil, nil
}

// reach returns a field inside v. At a nil pointer on the way it makes a value, or else gives up.
func reach(v reflect.Value, at []int, create bool) reflect.Value {
	for _, i := range at {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() && !create {
				return reflect.Value{}
			} else if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

func (f *field) take(texts []string, argument reflect.Value) error {
	// A form sends its empty boxes too.
	if len(texts) == 1 && texts[0] == "" && deref(f.typ).Kind() != reflect.String || len(texts) == 0 {
		if texts = f.fallback; texts == nil {
			return nil
		}
	}
	if err := f.set(texts, reach(argument, f.at, true)); err != nil {
		return fxserver.Errorf(http.StatusBadRequest, "%s %w", f.label(), err)
	}
	return nil
}

func (f *field) label() string {
	return map[source]string{fromPath: "the path parameter ", fromQuery: "the query parameter ", fromHeader: "the header ", fromForm: "the field "}[f.source] + f.name
}

func (f *field) set(texts []string, v reflect.Value) (err error) {
	if !f.repeated {
		return f.parse(texts[0], v)
	}
	v.Set(reflect.MakeSlice(f.typ, len(texts), len(texts)))
	for i := 0; i < len(texts) && err == nil; i++ {
		err = f.parse(texts[i], v.Index(i))
	}
	return err
}

func (f *field) setUploads(uploads []fxserver.Upload, argument reflect.Value) {
	for _, u := range uploads {
		if u.Field != f.name {
			continue
		}
		v := reach(argument, f.at, true)
		if f.repeated {
			v.Set(reflect.Append(v, reflect.Zero(f.typ.Elem())))
			v = v.Index(v.Len() - 1)
		}
		if v.Kind() == reflect.Pointer {
			v.Set(reflect.ValueOf(&u))
		} else {
			v.Set(reflect.ValueOf(u))
		}
	}
}

// asRefusal makes the error of a Validate method a 400, unless it says itself how to answer.
func asRefusal(err error) error {
	if _, ok := errors.AsType[*fxserver.Error](err); ok || err == nil {
		return err
	}
	return fxserver.Errorf(http.StatusBadRequest, "%w", err)
}
