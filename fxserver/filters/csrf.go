package filters

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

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
		parsed, err := web.ParseOrigins([]string{origin})
		if err != nil || strings.Contains(origin, "*") || p.AddTrustedOrigin(parsed[0]) != nil {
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
