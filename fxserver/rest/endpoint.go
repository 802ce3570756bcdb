package rest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/internal/route"
	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// ErrNext is returned by a handler to pass the request on to the next route that matches.
var ErrNext = errors.New("pass the request on")

// Handle returns the route of one function, under the API's options. In is a struct to fill, struct{} for none,
// or the path's only parameter. C is context.Context, *gin.Context or that of a [Context] option.
func Handle[C context.Context, In, Out any](api *API, method, path string, fn func(C, In) (Out, error), opts ...Option) (fxserver.Route, error) {
	if api == nil {
		return fxserver.Route{}, fmt.Errorf("%s %s: the API is nil; take the one that rest.Module provides, or rest.New()", method, path)
	}
	e := &endpoint{settings: api.shared.with([]Option{HTTPMethods(method), Path(path)}, opts), function: nameOf(fn)}
	e.name = lastWords(e.function, 2)
	if fn == nil {
		return fxserver.Route{}, fmt.Errorf("%s %s: the function is nil", method, path)
	}
	if e.skip {
		return fxserver.Route{}, fmt.Errorf("%s: rest.Skip is for a controller's method", e.name)
	}
	if err := cmp.Or(api.misuse, e.outsideController(), e.plan(reflect.TypeOf(fn))); err != nil {
		return fxserver.Route{}, fmt.Errorf("%s: %w", e.name, err)
	}
	return e.route("", func(c *gin.Context, ctx context.Context) (any, error) {
		var in In
		if err := e.inputs[0].fill(c, reflect.ValueOf(&in).Elem()); err != nil {
			return nil, err
		}
		return fn(ctx.(C), in)
	}), nil
}

// endpoint is the plan for one handler, and the Meta of its route.
type endpoint struct {
	*settings
	name, function, tag string
	notes

	context contextChain
	inputs  []*input
	output  output
}

type invoker func(*gin.Context, context.Context) (any, error)

func (e *endpoint) plan(fn reflect.Type) (err error) {
	e.context, err = chainFor(fn.In(0), e.contexts)
	if err != nil {
		return err
	}
	for _, t := range e.context.types {
		e.rules = slices.Concat(e.rules, t.rules)
	}
	if e.status != 0 && (e.status < 200 || e.status > 399) {
		return fmt.Errorf("%d is not a status of success", e.status)
	}
	if err := e.planInputs(fn); err != nil {
		return err
	}
	return e.planOutput(fn)
}

func (e *endpoint) planInputs(fn reflect.Type) error {
	pattern, err := route.Compile("", e.path, false)
	if err != nil {
		return err
	} else if fn.IsVariadic() {
		return errors.New("it is variadic; take a struct with a slice")
	}
	params := pattern.Params()
	hasBody := !slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodDelete, http.MethodOptions}, strings.ToUpper(e.methods[0]))
	for i := 1; i < fn.NumIn(); i++ {
		in, err := planInput(fn.In(i), hasBody)
		switch {
		case err != nil:
		case in.plan.Parse != nil && len(params) == 0:
			err = fmt.Errorf("the path %s has no parameter left for it; add one to the name, as in ByName, or put it in a struct with a query tag", e.path)
		case in.plan.Parse != nil:
			in.params = []param{{Field: &shape.Field{Plan: in.plan}, source: shape.Path, name: params[0]}}
			params = params[1:]
		case in.body != nil && e.bodyInput() != nil:
			err = errors.New("an earlier argument takes the body already; tag this one's fields with query, path or header")
		}
		if err != nil {
			return fmt.Errorf("argument %d (%s): %w", i+1, fn.In(i), err)
		}
		e.inputs = append(e.inputs, in)
	}
	return nil
}

// planInput leaves an argument that is one piece of text without a source.
func planInput(t reflect.Type, hasBody bool) (*input, error) {
	plan, err := shape.OfRequest(t)
	in := &input{plan: plan}
	if err != nil || plan.Parse != nil {
		return in, err
	}
	return in, in.planParts(hasBody)
}

// bodyInput returns the argument that takes the body, or nil.
func (e *endpoint) bodyInput() *input {
	for _, in := range e.inputs {
		if in.body != nil {
			return in
		}
	}
	return nil
}

func (e *endpoint) HandlerName() string { return e.name }

func (e *endpoint) CheckParams(names []string) error {
	for _, in := range e.inputs {
		for _, p := range in.params {
			if p.source == shape.Path && !slices.Contains(names, p.name) {
				return fmt.Errorf("a field of %s has the tag path:%q, but the path has no such parameter%s", in.plan.Go, p.name, spelling.Hint(p.name, names))
			}
		}
	}
	return nil
}

func (e *endpoint) route(mount string, invoke invoker) fxserver.Route {
	for _, hook := range slices.Backward(e.hooks) {
		inner := invoke
		invoke = func(c *gin.Context, ctx context.Context) (any, error) {
			return hook(c, e.name, func() (any, error) { return inner(c, ctx) })
		}
	}
	return fxserver.Route{
		ID: e.name, Methods: e.methods, Path: mount + e.path, Consumes: e.consumes, Order: e.order, Filters: e.filters, Meta: e,
		Handler: func(c *gin.Context) {
			ctx, err := e.admit(c)
			var result any
			if err == nil {
				result, err = invoke(c, ctx)
			}
			if err == nil && !c.Writer.Written() && !c.IsAborted() {
				err = e.output.write(c, result)
			}
			if errors.Is(err, ErrNext) {
				fxserver.Next(c)
			} else if err != nil {
				fxserver.Fail(c, err)
			}
		},
	}
}

// admit builds the context, which may be what finds the user. An anonymous user learns
// nothing from it, such as that a resource does not exist.
func (e *endpoint) admit(c *gin.Context) (context.Context, error) {
	if len(e.rules) == 0 {
		return e.context.get(c)
	}
	if _, known := auth.Current(c); known {
		if err := e.authorize(c); err != nil {
			return nil, err
		}
	}
	ctx, err := e.context.get(c)
	answer, isAnswer := errors.AsType[*fxserver.Error](err)
	if err != nil && (!isAnswer || answer.Status == http.StatusUnauthorized || answer.Status >= 500) {
		return nil, err
	}
	if refusal := e.authorize(c); refusal != nil {
		return nil, refusal
	}
	return ctx, err
}

func (e *endpoint) authorize(c *gin.Context) error {
	for _, rule := range e.rules {
		if err := rule.Check(c); err != nil {
			return err
		}
	}
	return nil
}
