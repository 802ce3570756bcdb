package rest

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/media"
	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// fill sets v, a zero value of the argument's type, from the request.
func (in *input) fill(c *gin.Context, v reflect.Value) error {
	var (
		query, form url.Values
		uploads     []fxserver.Upload
		err         error
	)
	in.plan.Preset(v)
	if in.plan.Inner().Kind == shape.Struct && (in.body == nil || len(in.params) > 0) && in.plan.Parse == nil {
		in.plan.Enter(v)
	}
	if in.body != nil {
		form, uploads, err = in.readBody(c, v)
		if err != nil {
			return err
		}
	}
	if in.hasQuery {
		query, err = url.ParseQuery(c.Request.URL.RawQuery)
		if err != nil {
			return fxserver.Errorf(http.StatusBadRequest, "the query is malformed")
		}
	}
	for i := range in.params {
		switch p := &in.params[i]; {
		case p.source == shape.Path:
			err = in.take(p, []string{c.Param(p.name)}, v)
		case p.source == shape.Header:
			err = in.take(p, p.headerValues(c.Request), v)
		case p.source == shape.Query:
			err = in.take(p, query[p.name], v)
		case p.isUpload():
			in.takeUploads(p, uploads, v)
		case form != nil:
			err = in.take(p, form[p.name], v)
		}
		if err != nil {
			return err
		}
	}
	return in.check(v, form != nil)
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
	case len(data) == 0 && in.body.Plan.Inner() != in.body.Plan:
		return nil, nil, nil
	}
	data, refusal := body.JSONText(data, c.Request.Header)
	if refusal != nil {
		return nil, nil, &fxserver.Error{Status: refusal.Status, Detail: refusal.Detail}
	}
	return nil, nil, in.decode(data, v)
}

func (in *input) decode(data []byte, v reflect.Value) error {
	if len(data) == 0 || in.body.Plan.IsPlainStruct() && string(bytes.TrimSpace(data)) == "null" {
		return fxserver.Errorf(http.StatusBadRequest, "the request needs a body in JSON")
	}
	if !json.Valid(data) {
		return &fxserver.Error{Status: http.StatusBadRequest, Detail: "the body is not valid JSON", Cause: json.Unmarshal(data, new(json.RawMessage))}
	}
	if problem := in.body.Plan.Decode(data, in.reach(v, in.bodyAt)); problem != nil {
		return &fxserver.Error{Status: http.StatusBadRequest, Detail: nameOfValue(problem) + " " + problem.Text, Cause: problem.Cause}
	}
	if in.plan.Inner().Kind == shape.Struct && len(in.params) > 0 {
		in.plan.Enter(v) // a body of null has removed the struct that the parameters go into
	}
	return nil
}

// reach returns a field inside the argument, and makes what holds it.
func (in *input) reach(v reflect.Value, at []*shape.Field) reflect.Value {
	holder := in.plan
	for _, f := range at {
		v, holder = f.In(holder.Enter(v)), f.Plan
	}
	return v
}

// headerValues cuts a list at its commas, and takes the dates of HTTP.
func (p *param) headerValues(r *http.Request) []string {
	lines := r.Header[p.name]
	if p.name == "Host" { // which net/http takes out of the header
		lines = []string{r.Host}
	}
	one, repeated := p.Plan.Texts()
	isTime := one.Inner().Go == reflect.TypeFor[time.Time]()
	if !isTime && !repeated {
		return lines
	}
	var values []string
	for _, line := range lines {
		if !repeated {
			values = append(values, shape.FromHTTPDate(line))
		} else if isTime && strings.HasSuffix(line, "GMT") { // each has a comma of its own
			for date := range strings.SplitAfterSeq(strings.TrimSuffix(line, "GMT"), "GMT,") {
				values = append(values, shape.FromHTTPDate(strings.TrimSpace(strings.TrimSuffix(date, "GMT,"))+" GMT"))
			}
		} else {
			values = slices.AppendSeq(values, media.ListItems(line))
		}
	}
	return values
}

func (in *input) take(p *param, texts []string, argument reflect.Value) error {
	// A form sends its empty boxes too.
	leftBlank := len(texts) == 1 && texts[0] == "" && p.Plan.Inner().Kind != shape.String
	if len(texts) == 0 || leftBlank {
		texts = p.Default
	}
	if texts == nil {
		return nil
	}
	if err := p.Plan.SetTexts(texts, in.reach(argument, p.at)); err != nil {
		return fxserver.Errorf(http.StatusBadRequest, "%s %w", p.label(), err)
	}
	return nil
}

func (in *input) takeUploads(p *param, uploads []fxserver.Upload, argument reflect.Value) {
	one, repeated := p.Plan.Texts()
	for _, u := range uploads {
		if u.Field != p.name {
			continue
		}
		v := in.reach(argument, p.at)
		if repeated {
			v.Set(reflect.Append(v, reflect.Zero(one.Go)))
			v = v.Index(v.Len() - 1)
		}
		one.Enter(v).Set(reflect.ValueOf(u))
	}
}

func (in *input) check(v reflect.Value, isForm bool) error {
	problems := in.plan.Check(v)
	switch {
	case len(problems) == 0:
		return nil
	case problems[0].Text == "":
		return validationError(problems[0], in.nameOf(problems[0], isForm))
	}
	lines := make([]string, len(problems))
	for i, problem := range problems {
		lines[i] = in.nameOf(problem, isForm) + " " + problem.Text
	}
	cause := shape.AsLibraryErrors(in.plan, v)
	if cause == nil {
		cause = problems[0].Cause
	}
	return &fxserver.Error{Status: http.StatusBadRequest, Detail: strings.Join(lines, "; "), Cause: cause}
}

// validationError makes the error of a method Validate a 400, unless it says itself how to answer.
func validationError(problem *shape.Problem, name string) error {
	if _, ok := errors.AsType[*fxserver.Error](problem.Cause); ok {
		return problem.Cause
	}
	if name != wholeBody {
		return fxserver.Errorf(http.StatusBadRequest, "%s: %w", name, problem.Cause)
	}
	return fxserver.Errorf(http.StatusBadRequest, "%w", problem.Cause)
}

func (in *input) nameOf(problem *shape.Problem, isForm bool) string {
	for _, p := range in.params {
		if problem.IsIn(p.at) && (isForm || p.source != shape.Form || p.isUpload()) {
			return p.label()
		}
	}
	return nameOfValue(problem)
}

const wholeBody = "the body"

func nameOfValue(problem *shape.Problem) string {
	if path := problem.Path(); path != "" {
		return "the field " + path
	}
	return wholeBody
}
