package auth

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"golang.org/x/net/http/httpguts"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// SchemeConfig is what the filters that read credentials from each request have in common.
type SchemeConfig struct {
	// Realm names the protected area to the client. Default: restricted.
	Realm string `json:"realm"`
	// Optional lets a request without credentials go on; wrong ones still get 401. To
	// accept any of several schemes, make each optional, and put a [Require] after them.
	Optional bool `json:"optional"`
}

// Basic takes a name and a password by HTTP Basic authentication.
func Basic(provider Provider, config SchemeConfig) (fxserver.Filter, error) {
	return config.filter("Basic", web.Security{Type: "http", Scheme: "basic"}, provider, func(r *http.Request) (Credentials, bool) {
		name, password, ok := r.BasicAuth()
		return Credentials{Name: name, Password: fxconf.NewSecret(password)}, ok
	})
}

// Bearer takes a token, such as a JWT, from the Authorization header.
func Bearer(provider Provider, config SchemeConfig) (fxserver.Filter, error) {
	return config.filter("Bearer", web.Security{Type: "http", Scheme: "bearer"}, provider, func(r *http.Request) (Credentials, bool) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		return Credentials{Token: fxconf.NewSecret(strings.TrimSpace(token))}, strings.EqualFold(scheme, "Bearer")
	})
}

// APIKeyConfig says where the key is.
type APIKeyConfig struct {
	SchemeConfig
	// Header defaults to X-Api-Key. Its whole value is the key.
	Header string `json:"header"`
}

// APIKey takes a key from a header. It never reads the query, which ends up in logs.
func APIKey(provider Provider, config APIKeyConfig) (fxserver.Filter, error) {
	header := cmp.Or(config.Header, "X-Api-Key")
	if !httpguts.ValidHeaderFieldName(header) {
		return fxserver.Filter{}, fmt.Errorf("%q is not a header's name", header)
	}
	if strings.EqualFold(header, "Host") {
		return fxserver.Filter{}, errors.New("the Host header cannot carry a key; name another, such as X-Api-Key")
	}
	return config.filter("ApiKey", web.Security{Type: "apiKey", In: "header", Name: header}, provider, func(r *http.Request) (Credentials, bool) {
		key := r.Header.Get(header)
		return Credentials{APIKey: fxconf.NewSecret(key)}, key != ""
	})
}

var errNoProvider = errors.New("the provider is nil")

func (s SchemeConfig) filter(scheme string, meta web.Security, provider Provider, read func(*http.Request) (Credentials, bool)) (fxserver.Filter, error) {
	if provider == nil {
		return fxserver.Filter{}, errNoProvider
	}
	if strings.ContainsFunc(s.Realm, func(r rune) bool { return r < ' ' || r > '~' }) {
		return fxserver.Filter{}, errors.New("realm must be plain ASCII")
	}
	challenge := fmt.Sprintf("%s realm=%q", scheme, cmp.Or(s.Realm, "restricted"))
	meta.Optional = s.Optional
	return fxserver.Filter{Name: strings.ToLower(scheme), Meta: meta, Gives: []string{web.User}, Handler: fxserver.Handle(func(c *gin.Context) error {
		ctx := c.Request.Context()
		if earlier, _ := ctx.Value(challengeKey{}).([]string); !slices.Contains(earlier, challenge) {
			web.Store(c, challengeKey{}, append(slices.Clip(earlier), challenge))
		}
		credentials, given := read(c.Request)
		switch {
		case !given && s.Optional:
			return nil
		case !given:
			return unauthorized(c, nil)
		}
		user, err := authenticate(c, provider, credentials)
		if err != nil {
			return err
		}
		SetUser(c, user)
		if scheme == "Basic" { // which a browser remembers
			web.NoteAmbient(c)
		}
		return nil
	})}, nil
}
