package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// Methods returns all that a route can name.
func Methods() []string {
	return []string{
		http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete,
		http.MethodOptions, http.MethodConnect, http.MethodTrace, "QUERY",
		"PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH",
	}
}

// ParseMethods reads methods in any letter case. It returns none if the list allows any.
func ParseMethods(names []string) ([]string, error) {
	var methods []string
	for _, name := range names {
		switch method := strings.ToUpper(strings.TrimSpace(name)); {
		case method == "*" || method == "ANY":
			return nil, nil
		case slices.Contains(Methods(), method):
			methods = append(methods, method)
		default:
			return nil, fmt.Errorf("%q is not an HTTP method%s", name, spelling.Hint(method, Methods()))
		}
	}
	return methods, nil
}
