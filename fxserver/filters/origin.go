package filters

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/rs/cors"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// CORSConfig says which other sites' scripts may use the server.
type CORSConfig struct {
	// Origins are like https://shop.example, https://*.shop.example, or * for all. Required.
	Origins []string `json:"origins"`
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
	switch {
	case len(c.Origins) == 0:
		return errors.New(`"origins" must list the sites that are allowed`)
	case c.Credentials && slices.Contains(c.Origins, "*"):
		return errors.New("the origin * with credentials would let every site act as your users; list the origins")
	}
	return web.CheckOrigins(c.Origins)
}

// CORS answers preflight requests, with 403 if it refuses, and marks the responses that
// a listed origin may read. It stops no other request: for that, see [CSRF].
// Put it before any filter that asks for credentials, since a preflight has none.
func CORS(config CORSConfig) (fxserver.Filter, error) {
	options := cors.Options{
		AllowedOrigins: config.Origins, AllowedMethods: config.Methods, AllowedHeaders: config.Headers, ExposedHeaders: config.ExposeHeaders,
		AllowCredentials: config.Credentials, MaxAge: int(cmp.Or(config.MaxAge, 10*time.Minute).Seconds()),
	}
	if len(config.Methods) == 0 {
		options.AllowedMethods = []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}
	}
	if len(config.Headers) == 0 {
		options.AllowedHeaders = []string{"Content-Type", "Authorization"}
	}
	policy := cors.New(options)
	return fxserver.Filter{Name: "cors", Preflight: true, Handler: func(c *gin.Context) {
		switch policy.HandlerFunc(c.Writer, c.Request); {
		case !web.IsPreflight(c.Request):
		case c.Writer.Header().Get("Access-Control-Allow-Origin") == "":
			fxserver.Fail(c, fxserver.Errorf(http.StatusForbidden, "this origin, method or header is not allowed"))
		default:
			c.AbortWithStatus(http.StatusNoContent)
		}
	}}, config.Validate()
}

// CSRFConfig says which other sites may change things.
type CSRFConfig struct {
	// TrustedOrigins are like https://shop.example.
	TrustedOrigins []string `json:"trustedOrigins"`
}

// Validate refuses what is not one origin.
func (c CSRFConfig) Validate() error {
	_, err := c.protection()
	return err
}

func (c CSRFConfig) protection() (*http.CrossOriginProtection, error) {
	p := http.NewCrossOriginProtection()
	for _, origin := range c.TrustedOrigins {
		if !web.IsOrigin(origin) || p.AddTrustedOrigin(origin) != nil {
			return nil, fmt.Errorf("%q is not an origin like https://shop.example, without a path or a wildcard", origin)
		}
	}
	return p, nil
}

// CSRF answers 403 when a browser says that a request other than GET, HEAD or OPTIONS
// comes from another origin. Forms need no token. See [http.CrossOriginProtection].
func CSRF(config CSRFConfig) (fxserver.Filter, error) {
	protection, err := config.protection()
	return fxserver.Filter{Name: "csrf", Handler: func(c *gin.Context) {
		if protection.Check(c.Request) != nil {
			fxserver.Fail(c, fxserver.Errorf(http.StatusForbidden, "the request comes from another origin"))
		}
	}}, err
}
