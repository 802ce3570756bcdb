package rest

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/view"
)

// Option changes an [API], a controller or a handler, and holds for all that is below it.
// These are the exceptions, and an error in any other place:
//
//   - for a controller: [Method], [Sub], [Routes] and [Failures]
//   - for a handler, through [Method] or [Handle]: [Path], [HTTPMethods], [Status], [Skip], [Template] and [Summary]
type Option func(*settings)

// Configurer is a controller that has options of its own.
type Configurer interface {
	RESTOptions() []Option
}

type settings struct {
	inherited
	// A handler's.
	path, template, summary string
	methods                 []string
	status                  int
	skip                    bool
	// A controller's.
	overrides []override
	subs      []sub
	routes    []fxserver.Route
	failures  []fxserver.Failure
}

type inherited struct {
	words     map[string]word
	verbs     map[string]verb
	contexts  []*contextType
	rules     []auth.Rule
	filters   []fxserver.Filter
	hooks     []Hook
	consumes  []string
	order     int
	views     *view.Views
	statuses  []int
	security  []web.Security
	promotion promotion
}

type verb struct {
	method string
	status int
}

type override struct {
	method any
	opts   []Option
}

type sub struct {
	path       string
	controller any
	opts       []Option
}

func defaults() inherited {
	get, remove := verb{method: http.MethodGet}, verb{method: http.MethodDelete}
	return inherited{
		words: map[string]word{"by": parameter, "in": parameter, "with": namedParameter},
		verbs: map[string]verb{
			"get": get, "list": get, "view": get, "delete": remove, "remove": remove,
			"put": {method: http.MethodPut}, "post": {method: http.MethodPost}, "patch": {method: http.MethodPatch},
		},
	}
}

// with never changes i: options replace slices and maps, and do not write into them.
func (i inherited) with(opts ...[]Option) *settings {
	s := &settings{inherited: i}
	for _, opt := range slices.Concat(opts...) {
		opt(s)
	}
	return s
}

// outsideHandler refuses the options that only a handler has a use for.
func (s *settings) outsideHandler() error {
	return misplaced("one handler; wrap it in rest.Method", map[string]bool{
		"Path": s.path != "", "HTTPMethods": s.methods != nil, "Status": s.status != 0,
		"Skip": s.skip, "Template": s.template != "", "Summary": s.summary != "",
	})
}

// outsideController refuses the options that only a controller has a use for.
func (s *settings) outsideController() error {
	return misplaced("a controller; give it to Mount, or from RESTOptions", map[string]bool{
		"Method": s.overrides != nil, "Sub": s.subs != nil, "Routes": s.routes != nil, "Failures": s.failures != nil,
	})
}

func misplaced(belongs string, given map[string]bool) error {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if given[name] {
			return fmt.Errorf("rest.%s is for %s", name, belongs)
		}
	}
	return nil
}

func put[V any](m map[string]V, key string, value V) map[string]V {
	m = maps.Clone(m)
	m[strings.ToLower(key)] = value
	return m
}

// Verb makes a name that starts with word a route for an HTTP method, as in Verb("create", "POST", 201).
// An empty method takes the word away. The status is that of success; 0 is the usual one.
func Verb(word, method string, status int) Option {
	return func(s *settings) { s.verbs = put(s.verbs, word, verb{strings.ToUpper(method), status}) }
}

// ParamWord makes a word work like By: it is dropped, and the next one is a parameter.
func ParamWord(w string) Option { return func(s *settings) { s.words = put(s.words, w, parameter) } }

// NamedParamWord makes a word work like With: the next one is a segment, and then a parameter.
func NamedParamWord(w string) Option {
	return func(s *settings) { s.words = put(s.words, w, namedParameter) }
}

// PlainWord makes a word, such as In, an ordinary segment.
func PlainWord(w string) Option { return func(s *settings) { s.words = put(s.words, w, plain) } }

// Require refuses requests that fail the rule. All that apply must be met.
func Require(rule auth.Rule) Option {
	return func(s *settings) { s.rules = append(slices.Clip(s.rules), rule) }
}

// Filters run before each handler, but not again when one passes the request on to another.
func Filters(filters ...fxserver.Filter) Option {
	filters = slices.Clone(filters)
	for i, f := range filters {
		if f.Handler == nil {
			continue
		}
		key := &filters[i]
		filters[i].Handler = func(c *gin.Context) {
			// A reroute changes the path or the method, and so has it run again.
			if seen, _ := c.Get(key); seen != [2]string{c.Request.Method, c.Request.URL.Path} {
				c.Set(key, [2]string{c.Request.Method, c.Request.URL.Path})
				f.Handler(c)
			}
		}
	}
	return func(s *settings) { s.filters = slices.Concat(s.filters, filters) }
}

// Hook runs around a handler, which is named like "Companies.GetCompany". next binds the
// input and calls it. The hook returns that result, another of the same type, or an error.
type Hook func(c *gin.Context, handler string, next func() (any, error)) (any, error)

// Around adds a hook. The first is the outermost; all run after authorization.
func Around(hook Hook) Option {
	return func(s *settings) { s.hooks = append(slices.Clip(s.hooks), hook) }
}

// Consumes limits routes by the request's Content-Type.
func Consumes(types ...string) Option { return func(s *settings) { s.consumes = types } }

// Order moves routes in the server's table: lower comes first.
func Order(order int) Option { return func(s *settings) { s.order = order } }

// Views renders [View] and [Template]. [Module] takes the application's, if it has any.
func Views(views *view.Views) Option { return func(s *settings) { s.views = views } }

// MayFailWith lists, for the OpenAPI document, statuses that handlers fail with.
func MayFailWith(statuses ...int) Option {
	return func(s *settings) { s.statuses = slices.Concat(s.statuses, statuses) }
}

// SecuredBy tells the OpenAPI document of a header with credentials that a [Context] checks. It knows of package auth's filters by itself.
func SecuredBy(header string) Option {
	return func(s *settings) {
		s.security = append(slices.Clip(s.security), web.Security{Type: "apiKey", In: "header", Name: header})
	}
}

// Method gives options to one method of a controller, as in Method(c.PostCompany, Status(201)).
// For a method with several paths, give it once for each [Path].
func Method(method any, opts ...Option) Option {
	return func(s *settings) { s.overrides = append(s.overrides, override{method, opts}) }
}

// Sub mounts another controller below a controller. The path may hold parameters.
func Sub(path string, controller any, opts ...Option) Option {
	return func(s *settings) { s.subs = append(s.subs, sub{path, controller, opts}) }
}

// Routes adds routes to a controller, such as sockets. Its filters and requirements apply to them.
// They are tried as they are listed, before its methods; give a fallback a higher Order.
func Routes(routes ...fxserver.Route) Option {
	return func(s *settings) { s.routes = append(s.routes, routes...) }
}

// Failures handles the errors below a controller's path. See fxserver.OnError for those of one type.
func Failures(failures ...fxserver.Failure) Option {
	return func(s *settings) { s.failures = append(s.failures, failures...) }
}

// Path replaces a method's path.
func Path(path string) Option {
	return func(s *settings) { s.path = "/" + strings.TrimPrefix(path, "/") }
}

// HTTPMethods replaces a method's verb, and exposes one whose name starts with none. That name is then its path, whole.
func HTTPMethods(methods ...string) Option { return func(s *settings) { s.methods = methods } }

// Status replaces a handler's status of success: 200, or 204 without a result.
func Status(status int) Option { return func(s *settings) { s.status = status } }

// Skip leaves a method out.
func Skip() Option { return func(s *settings) { s.skip = true } }

// Template renders a handler's result with the named template.
func Template(name string) Option { return func(s *settings) { s.template = name } }

// Summary describes a handler in the OpenAPI document.
func Summary(text string) Option { return func(s *settings) { s.summary = text } }
