package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gin-gonic/gin"
	"go.uber.org/fx"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxregistry"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/readymade"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/entrydef"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Definitions returns this package's components.
//
// The providers fxkit.Users and fxkit.JWT go into registry:auth, beside any of your own.
// The filters fxkit.BasicAuth, fxkit.APIKeyAuth and fxkit.BearerAuth and the handlers
// fxkit.Login and fxkit.Token use the one that their "provider" names, or else each in turn.
// The others are the filters fxkit.LoginRedirect and fxkit.Authorize, and the handler fxkit.Logout.
func Definitions() fxregistry.Definition {
	return fxregistry.Library(
		fxregistry.Define("fxkit.Users", liveUsers, fxregistry.Config[Accounts](fxconf.RequireResolved())),
		fxregistry.Define("fxkit.JWT", jwtFromSection, fxregistry.Config[jwtSection](fxconf.RequireResolved())),
		defineScheme("fxkit.BasicAuth", func(p Provider, s schemeSection) (fxserver.Filter, error) { return Basic(p, s.SchemeConfig) }),
		defineScheme("fxkit.BearerAuth", func(p Provider, s schemeSection) (fxserver.Filter, error) { return Bearer(p, s.SchemeConfig) }),
		defineScheme("fxkit.APIKeyAuth", func(p Provider, s apiKeySection) (fxserver.Filter, error) { return APIKey(p, s.APIKeyConfig) }),
		readymade.DefineGuard("fxkit.LoginRedirect", Redirect),
		readymade.DefineGuard("fxkit.Authorize", func(r Rule) (fxserver.Filter, error) { return Require(r), nil }),
		fxregistry.Define("fxkit.Login", newLogin, fxregistry.Config[loginSection](fxconf.RequireResolved()), followProviders),
		fxregistry.Define("fxkit.Logout", func(c LogoutConfig) (handler, error) { return asHandler(Logout(c)) }, fxregistry.Config[LogoutConfig]()),
		fxregistry.Define("fxkit.Token", newToken, fxregistry.Config[choice](fxconf.RequireResolved()), followProviders),
	)
}

func liveUsers(accounts *fxconf.Live[Accounts]) (*Users, error) {
	u, err := NewUsers(accounts.Get())
	accounts.OnChange(func(_, now Accounts) {
		index, _ := now.index() // the reload has validated it
		u.index.Store(index)
	})
	return u, err
}

type jwtSection struct {
	JWTConfig
	// KeyStore is Vert.x's way.
	KeyStore fxconf.Value `json:"keyStore"`
}

func (s jwtSection) Validate() error {
	if s.KeyStore.Exists() {
		return fmt.Errorf("keyStore: %w", errJKS)
	}
	return s.JWTConfig.Validate()
}

func jwtFromSection(s jwtSection, in wiring.OptionalLogger) (*JWT, error) {
	j, err := NewJWT(s.JWTConfig)
	if j.remote != nil && in.Log != nil {
		j.remote.log = in.Log
	}
	return j, err
}

// choice is the key that picks from registry:auth.
type choice struct {
	Provider string `json:"provider"`
}

func (c choice) chosen() string { return c.Provider }

type (
	schemeSection struct {
		choice
		SchemeConfig
	}
	apiKeySection struct {
		choice
		APIKeyConfig
	}
	loginSection struct {
		choice
		LoginConfig
	}
)

type registry struct {
	fx.In
	Entries []*wiring.Deployment `group:"registry:auth"`
}

// followProviders is the option for a definition that takes a registry.
func followProviders(o *entrydef.Options) { o.Follows = "auth" }

// InTurn returns a provider that asks each until one knows the credentials. One that is down does not keep the others from being asked.
func InTurn(providers ...Provider) Provider { return inTurn(slices.Clone(providers)) }

type inTurn []Provider

func (all inTurn) Authenticate(ctx context.Context, c Credentials) (User, error) {
	var outage, refusal error
	for _, p := range all {
		switch user, err := p.Authenticate(ctx, c); {
		case err == nil:
			return user, nil
		case errors.Is(err, ErrBadCredentials):
			refusal = err
		default:
			outage = err
		}
	}
	return User{}, cmp.Or(outage, refusal, ErrBadCredentials)
}

// pick returns the provider of that id, or all of them.
func (r registry) pick(id string) (providers inTurn, _ error) {
	var ids []string
	for _, e := range slices.SortedFunc(slices.Values(r.Entries), func(a, b *wiring.Deployment) int { return cmp.Compare(a.Order, b.Order) }) {
		p, ok := e.Instances[0].(Provider)
		if !ok {
			return nil, fmt.Errorf("%s: a %T is not an auth.Provider; move it to another registry", e.Origin, e.Instances[0])
		}
		ids = append(ids, e.ID)
		if id == "" || id == e.ID {
			providers = append(providers, p)
		}
	}
	switch {
	case len(ids) == 0:
		return nil, errors.New("registry:auth has no provider; add an entry whose main is fxkit.Users, fxkit.JWT or your own")
	case len(providers) == 0:
		return nil, fmt.Errorf("registry:auth has no provider %q%s", id, spelling.Hint(id, ids))
	}
	return providers, nil
}

func defineScheme[T interface{ chosen() string }](name string, build func(Provider, T) (fxserver.Filter, error)) fxregistry.Definition {
	return fxregistry.Define(name, func(section *T, r registry) readymade.Guard[T] {
		return readymade.Guard[T]{Factory: readymade.NewFactory(section, func(config T) (fxserver.Filter, error) {
			provider, err := r.pick(config.chosen())
			if err != nil {
				return fxserver.Filter{}, err
			}
			return build(provider, config)
		})}
	}, fxregistry.Config[*T](fxconf.RequireResolved()), followProviders)
}

// handler is a route's handler as a registry entry, whose path the configuration gives.
type handler struct{ route fxserver.Route }

func asHandler(r fxserver.Route, err error) (handler, error) { return handler{r}, err }

func (h handler) Handle(c *gin.Context) { h.route.Handler(c) }
func (h handler) Needs() []string       { return h.route.Needs }

func newLogin(s loginSection, r registry) (handler, error) {
	provider, err := r.pick(s.Provider)
	if err != nil {
		return handler{}, err
	}
	return asHandler(Login(provider, s.LoginConfig))
}

func newToken(c choice, r registry) (handler, error) {
	providers, err := r.pick(c.Provider)
	for _, p := range providers {
		if j, ok := p.(*JWT); ok && len(j.config.Keys) > 0 {
			return handler{Token(j)}, nil
		}
	}
	return handler{}, cmp.Or(err, errors.New(`tokens are issued by an entry of registry:auth whose main is fxkit.JWT, and which has "keys"`))
}
