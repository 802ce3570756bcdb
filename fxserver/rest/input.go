package rest

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"

	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// input says which part of a request goes where in one argument. It is planned here, at the start, and fill.go follows it. For
//
//	struct {
//		ID    int    `path:"id"`
//		Trace string `header:"X-Trace"`
//		Name  string `json:"name"`
//	}
//
// in a POST, params has ID and Trace, and body is the whole argument, in which JSON can set only Name.
type input struct {
	plan   *shape.Type
	params []param
	// body is what JSON is decoded into, or nil. bodyAt leads to it, unless it is the whole argument.
	body   *shape.Field
	bodyAt []*shape.Field

	hasJSON, hasForm, hasQuery bool
}

// param is one value that is parsed from text, or an upload.
type param struct {
	*shape.Field
	source shape.Source
	name   string
	at     []*shape.Field // nil for the argument itself
}

func (p *param) label() string {
	return map[shape.Source]string{shape.Path: "the path parameter ", shape.Query: "the query parameter ", shape.Header: "the header ", shape.Form: "the field "}[p.source] + p.name
}

func (p *param) isUpload() bool {
	one, _ := p.Plan.Texts()
	return one.IsUpload()
}

// isRequired reports whether a request must give p. It need not if p is in a struct that may stay empty.
func (in *input) isRequired(p param) bool {
	for depth, holder := range p.at[:max(0, len(p.at)-1)] {
		if holder.MayStayEmpty() && !in.isAlwaysMade(p.at[:depth+1]) {
			return false
		}
	}
	return p.IsRequired()
}

// isAlwaysMade reports whether every request fills the struct that at leads to, as
// it does if a parameter in the struct has a default or comes from the path.
func (in *input) isAlwaysMade(at []*shape.Field) bool {
	return slices.ContainsFunc(in.params, func(p param) bool {
		inside := len(p.at) >= len(at) && slices.Equal(p.at[:len(at)], at)
		return inside && (p.Default != nil || p.source == shape.Path)
	})
}

func (in *input) planParts(hasBody bool) (err error) {
	switch t := in.plan.Inner(); {
	case t.Kind == shape.Struct:
		err = in.planStruct(t, place{hasBody: hasBody})
	case t.Elem == nil && in.plan.Go != reflect.TypeFor[any]():
		err = errors.New("no request can fill it; take a struct, or give it to the controller's constructor")
	case !hasBody:
		err = errors.New("it would be the body, which this HTTP method has none of; put it in a struct with a query tag")
	default:
		in.hasJSON = true
		err = refuseOutside(t)
	}
	switch {
	case err != nil:
		return err
	case in.bodyAt != nil && (in.hasJSON || in.hasForm):
		return errors.New("one field has the tag body, so each of the others needs path, query or header")
	case in.hasJSON || in.hasForm:
		in.body = &shape.Field{Plan: in.plan}
	case in.body == nil:
		return nil
	}
	return in.body.Plan.CheckJSON()
}

// place is a struct inside an argument.
type place struct {
	at      []*shape.Field
	source  shape.Source // of the field that holds it, if that has one
	prefix  string
	hasBody bool
	// inJSON is set below a field of the body, and hidden below a field that the body does not see. There, only tags bind.
	inJSON, hidden bool
}

func (in *input) planStruct(t *shape.Type, p place) error {
	switch {
	case !in.isInsideItself(t, p.at):
	case p.hidden:
		return nil
	case p.inJSON:
		return refuseOutside(t)
	default:
		return fmt.Errorf("%s holds itself, which a query cannot; take it as the body", t.Go)
	}
	if err := refuseUnexported(t.Go); err != nil {
		return err
	}
	for _, f := range t.Fields {
		if err := in.planField(f, p); err != nil {
			return fmt.Errorf("field %s: %w", f.Name, err)
		}
	}
	return nil
}

// isInsideItself reports whether t, which at leads to, is also the argument or a struct on the way.
func (in *input) isInsideItself(t *shape.Type, at []*shape.Field) bool {
	if len(at) == 0 {
		return false
	}
	return in.plan.Inner() == t || slices.ContainsFunc(at[:len(at)-1], func(f *shape.Field) bool { return f.Plan.Inner() == t })
}

func refuseUnexported(t reflect.Type) error {
	for f := range t.Fields() {
		source, _ := shape.SourceOf(f)
		if _, isBody := f.Tag.Lookup("body"); !f.IsExported() && (source != "" || isBody) {
			return fmt.Errorf("field %s: it is not exported", f.Name)
		}
	}
	return nil
}

// refuseOutside refuses fields from outside the body in a type that a body can hold any number of times, as in a list.
func refuseOutside(t *shape.Type) error {
	if t.HasOutside() || t.IsUpload() || t.Elem != nil && t.Elem.IsUpload() {
		return fmt.Errorf("the body could set a field that is meant to come from elsewhere: a %s holds an upload or a field with the tag path, query or header; "+
			"move that up into the argument itself", t.Go)
	}
	return nil
}

func (in *input) planField(f *shape.Field, p place) error {
	source, onlyTags := f.Source, p.inJSON || p.hidden
	if err := refuseGinTags(f); err != nil && !onlyTags {
		return err
	}
	switch {
	case source == shape.Form && onlyTags:
		source = ""
	case source == shape.Form && !p.hasBody: // which is where a browser puts such a form
		source = shape.Query
	}
	p.at = append(slices.Clip(p.at), f)
	switch {
	case f.Flat && f.Plan.Parse == nil && f.Key != "-":
		return in.planStruct(f.Plan.Inner(), p)
	case !f.IsExported() && f.Plan.Inner().Kind != shape.Struct:
		return nil
	case f.IsBody && !onlyTags && (in.bodyAt != nil || !p.hasBody):
		return errors.New("only one field can be the body, and only for a method that has one")
	case f.IsBody && !onlyTags:
		in.body, in.bodyAt = f, p.at
		return in.planInside(f, p)
	case f.Key == "-":
		p.hidden = p.hidden || f.Tag.Get("json") == "-" || !p.hasBody || p.source != ""
		in.hasJSON = in.hasJSON || !p.hidden && !onlyTags
		return in.planInside(f, p)
	case source == "" && onlyTags:
		return in.planInside(f, p)
	case source == "" && p.source == "" && p.hasBody:
		in.hasJSON = in.hasJSON || !f.Plan.IsAllOutside()
		return in.planInside(f, p)
	}
	return in.planParam(f, cmp.Or(source, p.source, shape.Query), p)
}

// planInside binds the fields with tags that a part of the body holds.
func (in *input) planInside(f *shape.Field, p place) error {
	p.inJSON, p.source = true, ""
	switch t := f.Plan.Inner(); {
	case t.Kind == shape.Struct && t.HasOutside():
		return in.planStruct(t, p)
	case p.hidden:
		return nil
	default:
		return refuseOutside(t)
	}
}

// refuseGinTags catches the tags of gin's own binding, which would do nothing here.
func refuseGinTags(f *shape.Field) error {
	switch {
	case f.Tag.Get("uri") != "" && f.Source != shape.Path:
		return fmt.Errorf("the tag uri is gin's; write path:%q", f.Tag.Get("uri"))
	case f.Tag.Get("binding") != "" && f.Tag.Get("validate") == "":
		return fmt.Errorf("the tag binding is gin's; write validate:%q", f.Tag.Get("binding"))
	}
	return nil
}

func (in *input) planParam(f *shape.Field, source shape.Source, p place) error {
	name := f.Key
	if source == shape.Header {
		name = http.CanonicalHeaderKey(name)
	} else if source != shape.Path {
		name = p.prefix + name
	}
	if source == shape.Query {
		f.NoteInQuery()
	}
	in.hasForm = in.hasForm || source == shape.Form
	in.hasQuery = in.hasQuery || source == shape.Query
	switch one, repeated := f.Plan.Texts(); {
	case one.IsUpload() && source == shape.Form, one.Parse != nil:
		in.params = append(in.params, param{Field: f, source: source, name: name, at: p.at})
		return nil
	case !one.IsUpload() && !repeated && one.Inner().Kind == shape.Struct && (source == shape.Query || source == shape.Form):
		return in.planStruct(one.Inner(), place{at: p.at, source: source, prefix: name + ".", hasBody: p.hasBody})
	}
	return fmt.Errorf("a %s cannot come from the %s; give it an UnmarshalText method, or take it in a body", f.Type, source)
}
