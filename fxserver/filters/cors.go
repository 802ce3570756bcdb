package filters

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/rs/cors"
	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// CORSConfig says which other sites' scripts may use the server.
type CORSConfig struct {
	// Origins are like https://shop.example, https://*.shop.example, or * for all. This or OriginRegex is required.
	Origins []string `json:"origins"`
	// OriginRegex also allows each origin that this Go expression matches as a whole, in any letter case.
	OriginRegex string `json:"originRegex"`
	// Methods defaults to GET, HEAD, POST, PUT, PATCH and DELETE.
	Methods []string `json:"methods"`
	// Headers that a request may have, or *. The default is Content-Type and Authorization.
	Headers       []string `json:"headers"`
	ExposeHeaders []string `json:"exposeHeaders"`
	// Credentials lets requests have cookies.
	Credentials bool `json:"credentials"`
	// MaxAge is how long a preflight's answer holds. Default: 10 minutes.
	MaxAge time.Duration `json:"maxAge"`
}

// Validate refuses what cannot work, or is unsafe.
func (c CORSConfig) Validate() error {
	_, err := c.options()
	return err
}

func (c CORSConfig) options() (cors.Options, error) {
	options := cors.Options{AllowCredentials: c.Credentials, MaxAge: int(cmp.Or(c.MaxAge, 10*time.Minute).Seconds())}
	var errs [5]error
	options.AllowedOrigins, errs[0] = c.origins()
	options.AllowOriginFunc, errs[1] = c.originTest(options.AllowedOrigins)
	options.AllowedMethods, errs[2] = c.methods()
	options.AllowedHeaders, errs[3] = headerNames(c.Headers)
	options.ExposedHeaders, errs[4] = headerNames(c.ExposeHeaders)
	if len(options.AllowedHeaders) == 0 {
		options.AllowedHeaders = []string{"Content-Type", "Authorization"}
	}
	if c.Credentials && slices.Contains(options.ExposedHeaders, "*") {
		return options, errors.New("with credentials, browsers take the * of exposeHeaders for a header's name; list the headers")
	}
	return options, errors.Join(errs[:]...)
}

func (c CORSConfig) origins() ([]string, error) {
	origins, err := web.ParseOrigins(c.Origins)
	switch {
	case len(c.Origins) == 0 && c.OriginRegex == "":
		return nil, errors.New(`"origins" must list the sites that are allowed`)
	case c.Credentials && slices.Contains(origins, "*"):
		return nil, errors.New("the origin * with credentials would let every site act as your users; list the origins")
	}
	return origins, err
}

// originTest returns nil if the list is all there is to it.
func (c CORSConfig) originTest(origins []string) (func(string) bool, error) {
	if c.OriginRegex == "" {
		return nil, nil
	}
	if _, err := regexp.Compile(c.OriginRegex); err != nil { // alone, so that no bracket of its own can end our group
		return nil, fmt.Errorf("originRegex: %w", err)
	}
	expression, err := regexp.Compile(`(?i)^(?:` + c.OriginRegex + `)$`)
	if err != nil {
		return nil, fmt.Errorf("originRegex: %w", err)
	}
	text := strings.TrimRight(c.OriginRegex, "$")
	mayHaveScheme := slices.ContainsFunc([]string{":", ".*", ".+", "[^", `\S`, "null"}, func(part string) bool { return strings.Contains(text, part) })
	if !mayHaveScheme || strings.HasSuffix(text, "/") {
		return nil, errors.New("originRegex must match a whole origin like https://shop.example, with its scheme and without a final slash")
	}
	foreignOrigins := []string{"null", "https://any-site.com", "http://any-site.com", "https://www.any-site.com"}
	if i := slices.IndexFunc(foreignOrigins, expression.MatchString); i >= 0 && c.Credentials {
		return nil, fmt.Errorf("originRegex matches %s, so with credentials it would let every site act as your users; name your domain in it", foreignOrigins[i])
	}
	if slices.Contains(origins, "*") {
		return nil, nil
	}
	return func(origin string) bool { return web.NamesOrigin(origins, origin) || expression.MatchString(origin) }, nil
}

func (c CORSConfig) methods() ([]string, error) {
	if len(c.Methods) == 0 {
		return []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}, nil
	}
	var methods []string
	for _, name := range splitLists(c.Methods) {
		method := strings.ToUpper(name)
		switch {
		case method == "*" || method == "ANY":
			methods = append(methods, web.Methods()...)
		case httpguts.ValidHeaderFieldName(method): // both are tokens
			methods = append(methods, method)
		default:
			return nil, fmt.Errorf("%q is not an HTTP method", name)
		}
	}
	if len(methods) == 0 {
		return nil, errors.New("methods names none; list them, or leave the key out")
	}
	return methods, nil
}

func headerNames(written []string) ([]string, error) {
	names := splitLists(written)
	for _, name := range names {
		if !httpguts.ValidHeaderFieldName(name) || name != "*" && strings.Contains(name, "*") {
			return nil, fmt.Errorf("%q is not a header's name, or * alone", name)
		}
	}
	return names, nil
}

// splitLists takes "GET, POST" as it is meant in a header.
func splitLists(items []string) (split []string) {
	for item := range strings.SplitSeq(strings.Join(items, ","), ",") {
		if item := strings.TrimSpace(item); item != "" {
			split = append(split, item)
		}
	}
	return split
}

// CORS answers preflight requests, with 403 if it refuses, and marks the responses that
// a listed origin may read. It stops no other request: for that, see [CSRF].
// Put it before any filter that asks for credentials, since a preflight has none.
func CORS(config CORSConfig) (fxserver.Filter, error) {
	options, err := config.options()
	if err != nil {
		return fxserver.Filter{}, err
	}
	policy := cors.New(options)
	return fxserver.Filter{Name: "cors", Preflight: true, Handler: func(c *gin.Context) {
		header := c.Writer.Header()
		policy.HandlerFunc(c.Writer, c.Request)
		if header.Get("Access-Control-Allow-Origin") == "*" { // an earlier filter may have allowed them
			header.Del("Access-Control-Allow-Credentials")
		}
		switch {
		case !web.IsPreflight(c.Request):
		case header.Get("Access-Control-Allow-Origin") == "":
			fxserver.Fail(c, fxserver.Errorf(http.StatusForbidden, "this origin, method or header is not allowed"))
		default:
			c.AbortWithStatus(http.StatusNoContent)
		}
	}}, nil
}
