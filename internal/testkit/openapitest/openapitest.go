// Package openapitest holds a server against its OpenAPI document, with an independent validator.
package openapitest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Checker sends requests to a server whose document is valid.
type Checker struct {
	Doc *openapi3.T

	t      testing.TB
	server http.Handler
	router routers.Router
}

// New fetches /openapi.json and validates it.
func New(t testing.TB, server http.Handler) *Checker {
	t.Helper()
	res := httptest.NewRecorder()
	server.ServeHTTP(res, httptest.NewRequest(http.MethodGet, "/openapi.json", nil))
	doc, err := openapi3.NewLoader().LoadFromData(res.Body.Bytes())
	require.NoError(t, err, res.Body.String())
	require.NoError(t, doc.Validate(t.Context()), res.Body.String())
	router, err := legacy.NewRouter(doc)
	require.NoError(t, err)
	return &Checker{doc, t, server, router}
}

// Ask sends a request like `PUT /path {"json": 1}`, and returns the status and the body. The
// response must be one that the document has, and so must a request that succeeds.
func (c *Checker) Ask(request string, headers ...string) string {
	c.t.Helper()
	return c.ask(false, request, headers)
}

// AskExactly is [Checker.Ask] that also insists that the document refuses a request which the server refuses.
func (c *Checker) AskExactly(request string) string {
	c.t.Helper()
	return c.ask(true, request, nil)
}

func (c *Checker) ask(exactly bool, request string, headers []string) string {
	c.t.Helper()
	build := func() *http.Request {
		words := append(strings.SplitN(request, " ", 3), "")
		req := httptest.NewRequest(words[0], words[1], strings.NewReader(words[2]))
		if words[2] != "" {
			req.Header.Set("Content-Type", "application/json")
		}
		for _, header := range headers {
			name, value, _ := strings.Cut(header, ": ")
			req.Header.Set(name, value)
		}
		return req
	}
	res, req := httptest.NewRecorder(), build()
	c.server.ServeHTTP(res, build())
	route, params, err := c.router.FindRoute(req)
	require.NoError(c.t, err, request)
	options := &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true}
	in := &openapi3filter.RequestValidationInput{Request: req, PathParams: params, Route: route, Options: options}
	if res.Code < http.StatusMultipleChoices {
		assert.NoError(c.t, openapi3filter.ValidateRequest(c.t.Context(), in), request)
	} else if exactly {
		assert.Error(c.t, openapi3filter.ValidateRequest(c.t.Context(), in), "%s: %s", request, res.Body)
	}
	body := res.Body.String()
	assert.NoError(c.t, openapi3filter.ValidateResponse(c.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: in, Status: res.Code, Header: res.Header(), Body: io.NopCloser(res.Body), Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}), request)
	return strings.TrimSpace(res.Result().Status[:3] + " " + body)
}
