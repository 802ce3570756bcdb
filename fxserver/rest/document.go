package rest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

type object = shape.Object

// problemSchema is that of what fxserver.RenderProblem writes.
func problemSchema() object {
	text := object{"type": "string"}
	return shape.ObjectOf(object{"type": text, "title": text, "status": object{"type": "integer"}, "detail": text}, []string{"type", "title", "status"})
}

type document struct {
	shape.Schemas
	paths, security, ids object
	// spelling holds the first path of each form, since OpenAPI allows only one.
	spelling map[string]*route.Pattern
}

func describe(info Info, server string, routes []fxserver.RouteInfo) ([]byte, error) {
	d := document{paths: object{}, security: object{}, ids: object{}, spelling: map[string]*route.Pattern{}}
	for _, r := range routes {
		if pattern, err := route.Compile("", r.Path, false); endpointOf(r) != nil && r.Enabled && err == nil {
			d.add(r, pattern)
		}
	}
	return json.MarshalIndent(object{
		"openapi":    "3.0.3",
		"info":       Info{cmp.Or(info.Title, server), cmp.Or(info.Version, "1"), info.Description},
		"paths":      d.paths,
		"components": object{"schemas": d.Components(object{"Problem": problemSchema()}), "securitySchemes": d.security},
	}, "", "  ")
}

func (d *document) add(r fxserver.RouteInfo, pattern *route.Pattern) {
	asIs := func(text string) string { return text }
	form := pattern.Fill(asIs, func(string, bool) string { return "{}" })
	d.spelling[form] = cmp.Or(d.spelling[form], pattern)
	shown := strings.NewReplacer("*", "path")
	path := d.spelling[form].Fill(asIs, func(name string, _ bool) string { return "{" + shown.Replace(name) + "}" })
	names := map[string]string{}
	for i, name := range pattern.Params() {
		names[name] = shown.Replace(d.spelling[form].Params()[i])
	}
	e := endpointOf(r)
	for _, method := range r.Methods {
		method = strings.ToLower(method)
		if !slices.Contains(strings.Fields("get put post delete options head patch trace"), method) {
			continue
		}
		if d.paths[path] == nil {
			d.paths[path] = object{}
		}
		if first, taken := d.paths[path].(object)[method].(object); taken { // it may pass on to this one, or consume another type
			mergeInto(first["responses"].(object), d.responses(e, nil))
			if body, ok := first["requestBody"].(object); ok && d.requestBody(e) != nil {
				mergeInto(body["content"].(object), d.requestBody(e)["content"].(object))
			}
		} else {
			d.paths[path].(object)[method] = d.operation(e, r, pattern.Params(), names)
		}
	}
}

func mergeInto(to, from object) {
	for key, value := range from {
		if to[key] == nil {
			to[key] = value
		}
	}
}

func (d *document) operation(e *endpoint, r fxserver.RouteInfo, params []string, names map[string]string) object {
	id := shape.Unique(e.name, d.ids)
	op, statuses := object{"operationId": id, "parameters": d.parameters(e, params, names)}, slices.Clone(e.statuses)
	d.ids[id] = true
	if e.tag != "" {
		op["tags"] = []string{e.tag}
	}
	if e.summary != "" {
		op["summary"] = e.summary
	}
	if body := d.requestBody(e); body != nil {
		op["requestBody"] = body
	}
	if slices.ContainsFunc(e.inputs, func(in *input) bool { return in.body != nil || len(in.params) > 0 }) {
		statuses = append(statuses, http.StatusBadRequest)
	}
	security, refusals := d.requirements(e, r.Meta)
	op["responses"] = d.responses(e, append(statuses, refusals...))
	if len(security) > 0 {
		op["security"] = security
	}
	return op
}

func (d *document) parameters(e *endpoint, params []string, names map[string]string) []object {
	all := []object{}
	add := func(in shape.Source, name string, schema object, required bool) {
		// OpenAPI has other places for these.
		reserved := in == shape.Header && slices.Contains([]string{"Accept", "Content-Type", "Authorization", "Host"}, name)
		if !reserved && !slices.ContainsFunc(all, func(p object) bool { return p["in"] == in && p["name"] == name }) {
			all = append(all, object{"in": in, "name": name, "schema": schema, "required": required})
		}
	}
	for _, in := range e.inputs {
		for _, p := range in.params {
			if p.source == shape.Path {
				add(shape.Path, names[p.name], d.Text(p.Field, p.source), true)
			} else if p.source != shape.Form {
				add(p.source, p.name, d.Text(p.Field, p.source), in.isRequired(p))
			}
		}
	}
	for _, name := range params {
		add(shape.Path, names[name], object{"type": "string"}, true)
	}
	return all
}

func (d *document) requestBody(e *endpoint) object {
	in, content := e.bodyInput(), object{}
	if in == nil {
		return nil
	}
	offer := func(contentType string, schema object) {
		if len(e.consumes) == 0 {
			content[contentType] = object{"schema": schema}
		}
		for _, consumed := range e.consumes {
			isForm := strings.Contains(consumed, "form-")
			if isForm == (contentType != gin.MIMEJSON) && content[consumed] == nil {
				content[consumed] = object{"schema": schema}
			}
		}
	}
	form := d.form(in)
	if !form.needsUpload {
		offer(gin.MIMEJSON, d.Body(in.body))
	}
	if in.hasForm && (!in.plan.Inner().NeedsJSON() || form.needsUpload) {
		offer(gin.MIMEMultipartPOSTForm, shape.ObjectOf(form.properties, form.required))
		if !form.hasUpload {
			offer(gin.MIMEPOSTForm, shape.ObjectOf(form.properties, form.required))
		}
	}
	return object{"content": content, "required": form.needsUpload || in.needsBody()}
}

type formSchema struct {
	properties             object
	required               []string
	hasUpload, needsUpload bool
}

func (d *document) form(in *input) formSchema {
	form := formSchema{properties: object{}}
	for _, p := range in.params {
		if p.source != shape.Form {
			continue
		}
		form.properties[p.name] = d.Text(p.Field, p.source)
		if in.isRequired(p) {
			form.required = append(form.required, p.name)
		}
		form.hasUpload = form.hasUpload || p.isUpload()
		form.needsUpload = form.needsUpload || p.isUpload() && in.isRequired(p)
	}
	return form
}

// needsBody follows fill: an empty body is an empty form, or leaves a pointer nil unless other parts need its struct.
func (in *input) needsBody() bool {
	plan := in.body.Plan
	switch {
	case plan.Inner() == plan && !in.hasForm:
		return true
	case in.bodyAt != nil:
		return in.body.IsRequired()
	}
	return len(in.params) > 0 && plan.Inner().NeedsMember()
}

func (d *document) responses(e *endpoint, statuses []int) object {
	answer := func(status int, contentType string, schema object) object {
		response := object{"description": cmp.Or(http.StatusText(status), "An error")}
		if contentType != "" {
			response["content"] = object{contentType: object{"schema": schema}}
		}
		return response
	}
	failure := func(status int) object {
		return answer(status, "application/problem+json", object{"$ref": "#/components/schemas/Problem"})
	}
	o, all := e.output, object{"default": failure(0)}
	for _, status := range statuses {
		all[strconv.Itoa(status)] = failure(status)
	}
	schema := object{"type": "string"}
	if o.contentType == gin.MIMEJSON {
		schema = d.Response(o.plan)
	} else if !strings.HasPrefix(o.contentType, "text/") {
		schema["format"] = "binary"
	}
	all[strconv.Itoa(o.status)] = answer(o.status, o.contentType, schema)
	if o.wrapped {
		all["2XX"] = answer(o.status, o.contentType, schema)
	}
	if o.status == http.StatusOK && o.typ != nil && (o.typ.Kind() == reflect.Pointer || o.typ.Kind() == reflect.Interface) {
		all["204"] = answer(http.StatusNoContent, "", nil)
	}
	return all
}

// requirements lists the sets of credentials that will do, and the statuses of refusal.
func (d *document) requirements(e *endpoint, metas []any) (choices []object, refusals []int) {
	guarded, forbids := len(e.rules) > 0, false
	for _, rule := range e.rules {
		forbids = forbids || len(rule.AnyOf)+len(rule.AllOf) > 0
	}
	schemes := slices.Clone(e.security)
	for _, meta := range metas {
		if scheme, ok := meta.(web.Security); ok {
			schemes = append(schemes, scheme)
		} else if guard, ok := meta.(web.Guard); ok {
			guarded, forbids = true, forbids || guard.Authorities
		}
	}
	required := object{}
	for _, scheme := range schemes {
		name := shape.ComponentName(cmp.Or(scheme.Scheme, scheme.In+"_"+scheme.Name))
		d.security[name] = scheme
		if scheme.Optional {
			choices = append(choices, object{name: []string{}})
		} else {
			required[name] = []string{}
		}
	}
	if len(required) > 0 {
		choices, guarded = []object{required}, true
	} else if !guarded && len(choices) > 0 {
		choices = append(choices, object{})
	}
	if guarded {
		refusals = append(refusals, http.StatusUnauthorized)
	}
	if forbids {
		refusals = append(refusals, http.StatusForbidden)
	}
	return choices, refusals
}
