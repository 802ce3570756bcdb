// Package session keeps data on the server for each browser, behind a random id in a cookie.
//
//	var cart = session.Key[[]string]("cart")
//
//	func add(c *gin.Context) error {
//		items, _ := cart.Get(c)
//		return cart.Set(c, append(items, c.Param("item")))
//	}
//
// The [Filter] must come first. There is no session until something is set, and each
// change is stored at once, so an outage is an error where it happens: a 503.
package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Config describes sessions and their cookie, which is always HttpOnly.
type Config struct {
	// IdleTimeout defaults to 30 minutes.
	IdleTimeout time.Duration `json:"idleTimeout"`
	// MaxLifetime ends a session that long after it began or its user signed in, however busy it is. By default nothing does.
	MaxLifetime time.Duration `json:"maxLifetime"`
	// Cookie is its name. Default: fxkit_session.
	Cookie string `json:"cookie"`
	// Path defaults to /.
	Path   string `json:"path"`
	Domain string `json:"domain"`
	// SameSite is lax (the default), strict or none.
	SameSite string `json:"sameSite"`
	// Secure keeps the cookie to TLS always, not only when the request came that way.
	Secure bool `json:"secure"`
}

func (c Config) cookie() http.Cookie {
	modes := map[string]http.SameSite{"": http.SameSiteLaxMode, "lax": http.SameSiteLaxMode, "strict": http.SameSiteStrictMode, "none": http.SameSiteNoneMode}
	return http.Cookie{ //nolint:gosec // Secure is set for each request under TLS
		Name: cmp.Or(c.Cookie, "fxkit_session"), Path: cmp.Or(c.Path, "/"), Domain: c.Domain,
		HttpOnly: true, Secure: c.Secure, SameSite: modes[strings.ToLower(c.SameSite)],
	}
}

// Validate refuses what browsers would.
func (c Config) Validate() error {
	switch cookie := c.cookie(); {
	case c.IdleTimeout < 0 || c.IdleTimeout > 0 && c.IdleTimeout < time.Millisecond:
		return errors.New("idleTimeout must be 1ms or more")
	case c.MaxLifetime < 0:
		return errors.New("maxLifetime must not be negative")
	case cookie.SameSite == 0:
		return errors.New("sameSite must be lax, strict or none")
	case cookie.SameSite == http.SameSiteNoneMode && !c.Secure:
		return errors.New(`browsers drop a cookie with sameSite none, unless "secure" is true`)
	default:
		return cookie.Valid()
	}
}

// Filter loads the session that a request's cookie names. If the store fails it answers 503.
func Filter(store Store, config Config) (fxserver.Filter, error) {
	if store == nil {
		return fxserver.Filter{}, errors.New("the session store is nil; see NewMemory")
	}
	cookie, idle := config.cookie(), cmp.Or(config.IdleTimeout, 30*time.Minute)
	meta := web.Security{Type: "apiKey", In: "cookie", Name: cookie.Name, Optional: true}
	// It gives a user too: the one who has signed in.
	return fxserver.Filter{Name: "session", Meta: meta, Gives: []string{web.Session, web.User}, Handler: func(c *gin.Context) {
		if outer := stateOf(c); outer != nil && outer.cookie.Name == cookie.Name { // passed on, or rerouted
			return
		}
		s := &state{store: store, idle: idle, lifetime: config.MaxLifetime, cookie: cookie, arrived: time.Now()}
		s.cookie.Secure = cookie.Secure || web.IsTLS(c.Request) //nolint:gosec // so it is
		if err := s.load(c.Request); err != nil {
			fxserver.Fail(c, err)
			return
		}
		defer s.close()
		if s.id != "" {
			web.NoteAmbient(c)
		}
		web.Store(c, stateKey{}, s)
		web.Store(c, web.WriterKey{}, c.Writer)
		c.Next()
	}}, config.Validate()
}

func unavailable(err error) error {
	return &fxserver.Error{Status: http.StatusServiceUnavailable, Cause: fmt.Errorf("session store: %w", err)}
}

type section struct {
	Config
	MaxMemory fxconf.ByteSize `json:"maxMemory" default:"64MiB" validate:"gt=0"`
}

type dependencies struct {
	fx.In
	// To fall back on memory, because the store lacks a dependency, would sign users out between replicas.
	Store Store `optional:"true" fxkit.intended:"true"`
}

type component struct {
	filter fxserver.Filter
	own    *Memory
}

// Definitions returns the filter fxkit.Session. It uses the application's [Store], or else a [Memory] of its own.
func Definitions() fxregistry.Definition {
	return fxregistry.Define("fxkit.Session", func(s section, in dependencies) (c *component, err error) {
		c = new(component)
		if in.Store == nil {
			c.own = NewMemory(int64(s.MaxMemory))
			in.Store = c.own
		}
		c.filter, err = Filter(in.Store, s.Config)
		return c, err
	}, fxregistry.Config[section](fxconf.RequireResolved()))
}

func (c *component) Filter(struct{}) (fxserver.Filter, error) { return c.filter, nil }

func (c *component) Run(ctx context.Context) error {
	if c.own != nil {
		return c.own.Run(ctx)
	}
	<-ctx.Done()
	return nil
}
