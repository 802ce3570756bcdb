// Package auth finds out who sends a request, and whether they may.
//
// A [Provider] checks credentials and yields a [User]. The filters [Basic], [APIKey] and
// [Bearer] take credentials from each request; [Login] takes them from a form, once, and
// keeps the user in the session. [Require] then guards a route:
//
//	basic, err := auth.Basic(users, auth.SchemeConfig{})
//	route := fxserver.Route{Path: "/admin", Filters: []fxserver.Filter{basic, auth.Require(auth.AllOf("admin"))}, ...}
//
// A request without a user gets 401, and one whose user lacks an authority gets 403.
// For configuration, see [Definitions] and docs/filters.md.
package auth

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/fxserver/session"
)

// User is who sends a request.
type User struct {
	Name string `json:"name"`
	// Authorities are roles and permissions alike.
	Authorities []string `json:"authorities,omitempty"`
	// Claims is whatever else the provider knows. It must suit encoding/json. Numbers from a token or a session
	// are float64, but for whole ones beyond 2^53, which are int64, or json.Number beyond that.
	Claims map[string]any `json:"claims,omitempty"`
}

// Has reports whether the user has an authority.
func (u User) Has(authority string) bool { return slices.Contains(u.Authorities, authority) }

// Credentials holds one of three: a name and a password, an API key, or a bearer token.
type Credentials struct {
	Name                    string
	Password, APIKey, Token fxconf.Secret
}

// ErrBadCredentials is a [Provider]'s error for credentials that are wrong, or of a kind that it does not take.
var ErrBadCredentials = errors.New("the credentials are not valid")

// Provider checks credentials. It must be safe for concurrent use. An error that does not
// wrap [ErrBadCredentials] is taken for an outage, and gives a 503.
type Provider interface {
	Authenticate(context.Context, Credentials) (User, error)
}

// ProviderFunc is a function as a [Provider].
type ProviderFunc func(context.Context, Credentials) (User, error)

// Authenticate calls f.
func (f ProviderFunc) Authenticate(ctx context.Context, c Credentials) (User, error) {
	return f(ctx, c)
}

type (
	userKey      struct{}
	challengeKey struct{}
)

const sessionUser = session.Key[storedUser]("fxkit.user")

// Current returns the user of a request, from its context or its *gin.Context: the one that
// a filter has found, or else the one who has signed in to its session.
func Current(ctx context.Context) (User, bool) {
	if user, ok := web.Context(ctx).Value(userKey{}).(User); ok {
		return user, true
	}
	user, ok := sessionUser.Get(ctx)
	return User(user), ok
}

// SetUser makes user the [Current] one for the rest of this request. A filter of your own
// that calls it should have "user" in its Gives.
func SetUser(c *gin.Context, user User) { web.Store(c, userKey{}, user) }

// NewContext returns a context whose [Current] user is user, for a transport other than HTTP, or a test.
func NewContext(ctx context.Context, user User) context.Context {
	return context.WithValue(web.Context(ctx), userKey{}, user)
}

// SignIn keeps a user in the session, under a new id. What the session held stays, unless it was another user's.
func SignIn(ctx context.Context, user User) error {
	ctx = context.WithValue(web.Context(ctx), web.SignInKey{}, true)
	if err := session.Renew(ctx); err != nil {
		return err
	}
	if previous, ok := sessionUser.Get(ctx); ok && previous.Name != user.Name {
		if err := session.Destroy(ctx); err != nil {
			return err
		}
	}
	return sessionUser.Set(ctx, storedUser(user))
}

// Rule is what a user must have. Its zero value asks only that there is one.
type Rule struct {
	AnyOf []string `json:"anyOf"`
	AllOf []string `json:"allOf"`
}

// AnyOf returns the rule that a user has one of the authorities.
func AnyOf(first string, more ...string) Rule { return Rule{AnyOf: append([]string{first}, more...)} }

// AllOf returns the rule that a user has all the authorities.
func AllOf(authorities ...string) Rule { return Rule{AllOf: authorities} }

// Validate refuses an empty anyOf, which reads as nobody, and an empty allOf that stands alone. Either would let in every user.
func (r Rule) Validate() error {
	if r.AnyOf != nil && len(r.AnyOf) == 0 {
		return errors.New("anyOf is empty; list the authorities, or leave it out to let in every user")
	}
	if r.AllOf != nil && len(r.AllOf) == 0 && r.AnyOf == nil {
		return errors.New("allOf is empty; list the authorities, or use an entry without a rule to let in every user")
	}
	return nil
}

// Check returns nil if the [Current] user meets the rule, and else a 401 or a 403 that is fit for fxserver.Fail.
func (r Rule) Check(ctx context.Context) error {
	switch user, ok := Current(ctx); {
	case !ok:
		return unauthorized(ctx, nil)
	case r.AnyOf != nil && !slices.ContainsFunc(r.AnyOf, user.Has), slices.ContainsFunc(r.AllOf, func(a string) bool { return !user.Has(a) }):
		return &fxserver.Error{Status: http.StatusForbidden}
	}
	return nil
}

// Require refuses the requests that fail the rule. Those of a server, its groups and a route add up.
func Require(rule Rule) fxserver.Filter {
	return fxserver.Filter{Name: "authorize", Needs: []string{web.User}, Meta: web.Guard{Authorities: len(rule.AnyOf)+len(rule.AllOf) > 0}, Handler: fxserver.Handle(func(c *gin.Context) error { return rule.Check(c) })}
}

// unauthorized offers every scheme that the request has been through.
func unauthorized(ctx context.Context, cause error) error {
	challenges, _ := web.Context(ctx).Value(challengeKey{}).([]string)
	return &fxserver.Error{Status: http.StatusUnauthorized, Header: http.Header{"Www-Authenticate": challenges}, Cause: cause}
}

// authenticate returns an error that is fit for fxserver.Fail.
func authenticate(c *gin.Context, provider Provider, credentials Credentials) (User, error) {
	user, err := provider.Authenticate(c.Request.Context(), credentials)
	switch {
	case errors.Is(err, ErrBadCredentials):
		return user, unauthorized(c, err)
	case err != nil:
		return user, &fxserver.Error{Status: http.StatusServiceUnavailable, Cause: err}
	}
	return user, nil
}
