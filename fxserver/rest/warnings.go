package rest

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/rest/internal/shape"
)

// This file finds the methods whose route, or lack of one, is likely to surprise the controller's author.

// promotion is what to do with the methods that a controller has from a field it embeds.
type promotion uint8

const (
	warnOfPromoted promotion = iota
	servePromoted
	skipPromoted
)

// Promoted says that the methods which a controller has from its embedded fields are meant to be routes.
// Without it they are served too, but each gets a warning, since an embedded store's DeleteAll would be one.
func Promoted() Option { return func(s *settings) { s.promotion = servePromoted } }

// SkipPromoted leaves those methods out, except for the ones that a [Method] names.
func SkipPromoted() Option { return func(s *settings) { s.promotion = skipPromoted } }

func takesContext(fn reflect.Type) bool {
	return fn.NumIn() > 0 && fn.In(0).Implements(reflect.TypeFor[context.Context]())
}

func (e *endpoint) promotedWarning() string {
	return fmt.Sprintf("%s comes from an embedded field, and is served as %s %s; if that is meant, add the option rest.Promoted(), and else rest.SkipPromoted()",
		e.name, strings.Join(e.methods, ","), e.path)
}

// nearMiss says why a method that looks like a handler gets no route. It returns "" for any other method.
func (e *endpoint) nearMiss(method string, fn reflect.Type) string {
	words := shape.Words(method)
	first := strings.ToLower(words[0])
	skip := fmt.Sprintf("if it is no handler, add rest.Method(c.%s, rest.Skip())", method)
	verb, decided := e.verbs[first]
	httpMethod, usual := usualMethodFor(first)
	switch {
	case verb.method != "" && isGetter(fn):
		return ""
	case verb.method != "":
		return fmt.Sprintf("%s gets no route, since it takes no context first; add a context.Context, or %s", e.name, skip)
	case decided || !takesContext(fn) || !usual && isFrameworkMethod(words, fn):
		return ""
	}
	return fmt.Sprintf("%s gets no route, since %q is no verb; rename it, or add the option rest.Verb(%q, %q, 0), or %s", e.name, words[0], first, httpMethod, skip)
}

// isGetter is for a method that hands out one of the controller's parts, such as its logger.
func isGetter(fn reflect.Type) bool {
	return fn.NumIn() == 0 && fn.NumOut() == 1 && slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Interface, reflect.Func}, fn.Out(0).Kind())
}

// isFrameworkMethod recognises filters, builders of contexts, and what the supervisor and other frameworks call.
func isFrameworkMethod(words []string, fn reflect.Type) bool {
	among := func(word, list string) bool { return slices.Contains(strings.Fields(list), strings.ToLower(word)) }
	switch {
	case fn.In(0) == reflect.TypeFor[*gin.Context](), among(words[0], "on handle serve"):
		return true
	case fn.NumOut() > 0 && fn.Out(0).Implements(reflect.TypeFor[context.Context]()):
		return true
	case fn.NumIn() > 1:
		return slices.ContainsFunc(slices.Collect(fn.Ins()), isFromSocketPackage)
	}
	return len(words) == 1 || among(words[0], "start stop run close shutdown init listen") || among(words[len(words)-1], "health healthy live liveness ready readiness")
}

// isFromSocketPackage goes by the path, since importing that package would link it.
func isFromSocketPackage(t reflect.Type) bool {
	return strings.HasSuffix(deref(t).PkgPath(), "/fxserver/socket")
}

func usualMethodFor(word string) (httpMethod string, usual bool) {
	for httpMethod, words := range map[string]string{
		"GET":    "find search fetch read show query lookup index download count",
		"POST":   "create add new insert submit upload",
		"PUT":    "update replace save set upsert store",
		"PATCH":  "edit modify",
		"DELETE": "destroy drop",
	} {
		if slices.Contains(strings.Fields(words), word) {
			return httpMethod, true
		}
	}
	return "POST", false
}

// notes is what the server is to know of a controller. It rides on the Meta of one of its routes.
type notes struct {
	controllers []any
	warnings    []string
}

func (n notes) Controllers() []any { return n.controllers }
func (n notes) Warnings() []string { return n.warnings }
