package rest

import (
	"encoding"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/route"
)

func endpointOf(r fxserver.RouteInfo) *endpoint {
	if len(r.Meta) == 0 {
		return nil
	}
	e, _ := r.Meta[len(r.Meta)-1].(*endpoint)
	return e
}

// URL returns the path at which a server has a handler, such as c.GetCompanyByName. args are
// the parameters of the whole path, in order; a url.Values after them is the query.
// A controller can take the server in its constructor.
func URL(server *fxserver.Server, handler any, args ...any) (string, error) {
	function, routes := nameOf(handler), server.Routes()
	i := slices.IndexFunc(routes, func(r fxserver.RouteInfo) bool { return endpointOf(r) != nil && endpointOf(r).function == function })
	if i < 0 {
		return "", fmt.Errorf("%s has no route for %q", server.Name(), lastWords(function, 2))
	}
	var query string
	if len(args) > 0 {
		if values, ok := args[len(args)-1].(url.Values); ok {
			query, args = "?"+values.Encode(), args[:len(args)-1]
		}
	}
	pattern, err := route.Compile("", routes[i].Path, false)
	if err != nil {
		return "", err
	} else if want := len(pattern.Params()); len(args) != want {
		return "", fmt.Errorf("%s takes %d parameters, not %d", routes[i].Path, want, len(args))
	}
	path := pattern.Fill(url.PathEscape, func(name string, isRest bool) string {
		segments := []string{textOf(args[0])}
		args = args[1:]
		if isRest {
			segments = strings.FieldsFunc(segments[0], func(r rune) bool { return r == '/' })
		}
		for k, s := range segments {
			segments[k] = url.PathEscape(s)
			if s == "" || s == "." || s == ".." || strings.Contains(s, "/") {
				err = fmt.Errorf("%s: the parameter %s cannot be %q, which would lead to another route", routes[i].Path, name, s)
			}
		}
		return strings.Join(segments, "/")
	})
	if err != nil {
		return "", err
	}
	return path + strings.TrimSuffix(query, "?"), nil
}

func textOf(arg any) string {
	if m, ok := arg.(encoding.TextMarshaler); ok {
		if text, err := m.MarshalText(); err == nil {
			return string(text)
		}
	}
	return fmt.Sprint(arg)
}
