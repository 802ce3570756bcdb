package rest

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/auth"
)

// contextType is a type that handlers may take first.
type contextType struct {
	typ    reflect.Type
	parent reflect.Type // nil if it has none
	rules  []auth.Rule
	build  func(c *gin.Context, parent context.Context) (context.Context, error)
}

// Context lets handlers take a C first. build runs once for a request, and may refuse it
// with an error. C should embed c.Request.Context(). Whoever takes it must meet the rules.
func Context[C context.Context](build func(c *gin.Context) (C, error), rules ...auth.Rule) Option {
	t := &contextType{typ: reflect.TypeFor[C](), rules: rules}
	t.build = func(c *gin.Context, _ context.Context) (context.Context, error) { return build(c) }
	return func(s *settings) { s.contexts = append(slices.Clip(s.contexts), t) }
}

// ContextFrom is [Context] for a C that is made from another, which was declared earlier or further up.
func ContextFrom[P, C context.Context](build func(c *gin.Context, parent P) (C, error), rules ...auth.Rule) Option {
	t := &contextType{typ: reflect.TypeFor[C](), parent: reflect.TypeFor[P](), rules: rules}
	t.build = func(c *gin.Context, parent context.Context) (context.Context, error) { return build(c, parent.(P)) }
	return func(s *settings) { s.contexts = append(slices.Clip(s.contexts), t) }
}

// contextChain is what must be built for a handler, the outermost first.
type contextChain struct {
	types []*contextType
	raw   bool // it begins with the *gin.Context
}

func chainFor(t reflect.Type, declared []*contextType) (contextChain, error) {
	if t == nil || t == reflect.TypeFor[context.Context]() || t == reflect.TypeFor[*gin.Context]() {
		return contextChain{raw: t == reflect.TypeFor[*gin.Context]()}, nil
	}
	for i, d := range slices.Backward(declared) {
		if d.typ == t {
			chain, err := chainFor(d.parent, declared[:i])
			chain.types = append(chain.types, d)
			return chain, err
		}
	}
	return contextChain{}, fmt.Errorf("nothing builds the context %s; add the option rest.Context with a function that returns one", t)
}

// built is a context that later handlers of the request share, unless a reroute has changed the parameters.
type built struct {
	context.Context
	params gin.Params
}

func (chain contextChain) get(c *gin.Context) (ctx context.Context, err error) {
	ctx = c.Request.Context()
	if chain.raw {
		ctx = c
	}
	for _, t := range chain.types {
		if earlier, ok := c.Get(t); ok && slices.Equal(earlier.(built).params, c.Params) {
			ctx = earlier.(built).Context
			continue
		}
		ctx, err = t.build(c, ctx)
		if err != nil {
			return nil, err
		}
		c.Set(t, built{ctx, c.Params})
	}
	return ctx, nil
}
