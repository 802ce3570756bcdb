package rest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Info heads an OpenAPI document.
type Info struct {
	Title       string `json:"title"`
	Version     string `json:"version"`
	Description string `json:"description,omitempty"`
}

// OpenAPI returns the route GET /openapi.json, whose Path may be changed. It serves an
// OpenAPI 3.0 document of the server's controllers and [Handle] routes that are switched on.
func OpenAPI(info Info) fxserver.Route {
	type cached struct {
		routes []fxserver.RouteInfo
		data   []byte
	}
	var last atomic.Pointer[cached]
	same := func(a, b fxserver.RouteInfo) bool {
		return a.Path == b.Path && a.Enabled == b.Enabled && endpointOf(a) == endpointOf(b) && slices.Equal(a.Filters, b.Filters)
	}
	return fxserver.Route{ID: "openapi", Methods: []string{http.MethodGet}, Path: "/openapi.json", Handler: fxserver.Handle(func(c *gin.Context) (err error) {
		server := fxserver.Of(c)
		doc, routes := last.Load(), server.Routes()
		if doc == nil || !slices.EqualFunc(doc.routes, routes, same) {
			doc = &cached{routes: routes}
			if doc.data, err = json.MarshalIndent(describe(Info{cmp.Or(info.Title, server.Name()), cmp.Or(info.Version, "1"), info.Description}, routes), "", "  "); err != nil {
				return err
			}
			last.Store(doc)
		}
		c.Data(http.StatusOK, gin.MIMEJSON, doc.data)
		return nil
	})}
}

// Definitions returns the handler fxkit.OpenAPI, whose section is an [Info].
func Definitions() fxregistry.Definition {
	return fxregistry.Define("fxkit.OpenAPI", func(info Info) gin.HandlerFunc { return OpenAPI(info).Handler }, fxregistry.Config[Info]())
}

// problem is what fxserver.RenderProblem writes.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title" validate:"required"`
	Status int    `json:"status" validate:"required"`
	Detail string `json:"detail,omitempty"`
}

type document struct {
	schemas
	paths, security, ids object
	// spelling holds the first path of each shape, since OpenAPI allows only one.
	spelling map[string]*route.Pattern
}

func describe(info Info, routes []fxserver.RouteInfo) object {
	d := document{schemas{map[reflect.Type]string{}, object{}}, object{}, object{}, object{}, map[string]*route.Pattern{}}
	d.defined["Problem"] = d.structure(reflect.TypeFor[problem](), func(reflect.StructField) bool { return true })
	for _, r := range routes {
		if pattern, err := route.Compile("", r.Path, false); endpointOf(r) != nil && r.Enabled && err == nil {
			d.add(r, pattern)
		}
	}
	return object{"openapi": "3.0.3", "info": info, "paths": d.paths, "components": object{"schemas": d.defined, "securitySchemes": d.security}}
}

func (d *document) add(r fxserver.RouteInfo, pattern *route.Pattern) {
	asIs := func(text string) string { return text }
	shape := pattern.Fill(asIs, func(string, bool) string { return "{}" })
	d.spelling[shape] = cmp.Or(d.spelling[shape], pattern)
	shown := strings.NewReplacer("*", "path")
	path := d.spelling[shape].Fill(asIs, func(name string, _ bool) string { return "{" + shown.Replace(name) + "}" })
	names := map[string]string{}
	for i, name := range pattern.Params() {
		names[name] = shown.Replace(d.spelling[shape].Params()[i])
	}
	e := endpointOf(r)
	for _, method := range r.Methods {
		if method = strings.ToLower(method); !slices.Contains(strings.Fields("get put post delete options head patch trace"), method) {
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
	id := unique(e.name, d.ids)
	op, statuses := object{"operationId": id, "parameters": d.parameters(e, params, names)}, slices.Clone(e.statuses)
	if d.ids[id] = true; e.tag != "" {
		op["tags"] = []string{e.tag}
	}
	if e.summary != "" {
		op["summary"] = e.summary
	}
	if body := d.requestBody(e); body != nil {
		op["requestBody"] = body
	}
	if slices.ContainsFunc(e.inputs, func(in *input) bool { return in.body != nil || len(in.fields) > 0 }) {
		statuses = append(statuses, http.StatusBadRequest)
	}
	security, refusals := d.requirements(e, r.Meta)
	if op["responses"] = d.responses(e, append(statuses, refusals...)); len(security) > 0 {
		op["security"] = security
	}
	return op
}

func (d *document) parameters(e *endpoint, params []string, names map[string]string) []object {
	all := []object{}
	add := func(in source, name string, schema object, required bool) {
		// OpenAPI has other places for these.
		reserved := in == fromHeader && slices.Contains([]string{"Accept", "Content-Type", "Authorization"}, name)
		if !reserved && !slices.ContainsFunc(all, func(p object) bool { return p["in"] == in && p["name"] == name }) {
			all = append(all, object{"in": in, "name": name, "schema": schema, "required": required})
		}
	}
	for _, in := range e.inputs {
		for _, f := range in.fields {
			if schema, required := d.ofText(f); f.source == fromPath {
				add(fromPath, names[f.name], schema, true)
			} else if f.source != fromForm {
				add(f.source, f.name, schema, required)
			}
		}
	}
	for _, name := range params {
		add(fromPath, names[name], object{"type": "string"}, true)
	}
	return all
}

func (d *document) requestBody(e *endpoint) object {
	i := slices.IndexFunc(e.inputs, func(in *input) bool { return in.body != nil })
	if i < 0 {
		return nil
	}
	in, content := e.inputs[i], object{}
	offer := func(contentType string, schema object) {
		if len(e.consumes) == 0 {
			content[contentType] = object{"schema": schema}
		}
		for _, consumed := range e.consumes {
			if strings.Contains(consumed, "form") == strings.Contains(contentType, "form") {
				content[consumed] = object{"schema": schema}
			}
		}
	}
	if in.bodyAt != nil || len(in.fields) == 0 {
		offer(gin.MIMEJSON, d.of(deref(in.body)))
	} else if in.hasJSON {
		offer(gin.MIMEJSON, d.structure(deref(in.body), func(f reflect.StructField) bool {
			return !slices.ContainsFunc(in.outside, func(at []int) bool { return slices.Equal(at, f.Index) })
		}))
	}
	properties, required, contentType := object{}, []string{}, gin.MIMEPOSTForm
	for _, f := range in.fields {
		if schema, needed := d.ofText(f); f.source == fromForm {
			if properties[f.name] = schema; needed {
				required = append(required, f.name)
			}
			if f.parse == nil {
				contentType = gin.MIMEMultipartPOSTForm
			}
		}
	}
	if in.hasForm {
		offer(contentType, objectOf(properties, required))
	}
	return object{"content": content, "required": in.body.Kind() != reflect.Pointer && (!in.hasForm || len(required) > 0)}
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
		schema = d.of(deref(o.typ))
	} else if !strings.HasPrefix(o.contentType, "text/") {
		schema["format"] = "binary"
	}
	if all[strconv.Itoa(o.status)] = answer(o.status, o.contentType, schema); o.wrapped {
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
		name := notInName.ReplaceAllString(cmp.Or(scheme.Scheme, scheme.In+"_"+scheme.Name), "")
		if d.security[name] = scheme; scheme.Optional {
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
