package grpcserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
	"github.com/fxkit/fxkit/internal/shared/wiring"
)

// Guard lets in only the calls whose credentials the provider accepts, and whose user meets the rule.
// auth.Current then finds the user in the call's context. The section's "auth" does the same from configuration.
//
// Credentials are the metadata "authorization", as Bearer or Basic, or else "x-api-key".
func Guard(provider auth.Provider, rule auth.Rule) Interceptor {
	return guard{provider: provider, rules: map[string]auth.Rule{"": rule}, log: slog.Default()}.interceptor()
}

// guard goes by names such as "shop.Orders" and "shop.Orders/Get". The rule under "" is for every call.
type guard struct {
	provider auth.Provider
	public   []string
	rules    map[string]auth.Rule
	log      *slog.Logger
}

func (g guard) interceptor() Interceptor {
	return Interceptor{
		Name: "auth", Order: -1000,
		Unary: func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
			ctx, err := g.admit(ctx, info.FullMethod)
			if err != nil {
				return nil, err
			}
			return handler(ctx, req)
		},
		Stream: func(impl any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
			ctx, err := g.admit(stream.Context(), info.FullMethod)
			if err != nil {
				return err
			}
			return handler(impl, streamWith{stream, ctx})
		},
	}
}

func (g guard) admit(ctx context.Context, fullMethod string) (context.Context, error) {
	method := strings.TrimPrefix(fullMethod, "/")
	service := path.Dir(method)
	_, ruled := g.rules[method]
	if slices.Contains(g.public, method) || slices.Contains(g.public, service) && !ruled {
		return ctx, nil
	}
	credentials, given := credentialsOf(ctx)
	if !given {
		return nil, status.Error(codes.Unauthenticated, "credentials are required")
	}
	user, err := g.provider.Authenticate(ctx, credentials)
	if errors.Is(err, auth.ErrBadCredentials) {
		return nil, status.Error(codes.Unauthenticated, auth.ErrBadCredentials.Error())
	}
	if err != nil {
		g.log.ErrorContext(ctx, "credentials cannot be checked", "method", fullMethod, "error", err)
		return nil, status.Error(codes.Unavailable, "credentials cannot be checked now")
	}
	ctx = auth.NewContext(ctx, user)
	for _, name := range []string{"", service, method} {
		if g.rules[name].Check(ctx) != nil {
			return nil, status.Error(codes.PermissionDenied, "an authority is missing")
		}
	}
	return ctx, nil
}

func credentialsOf(ctx context.Context) (_ auth.Credentials, given bool) {
	header := http.Header{"Authorization": metadata.ValueFromIncomingContext(ctx, "authorization")}
	if name, password, ok := (&http.Request{Header: header}).BasicAuth(); ok {
		return auth.Credentials{Name: name, Password: fxconf.NewSecret(password)}, true
	}
	if words := strings.Fields(header.Get("Authorization")); len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		return auth.Credentials{Token: fxconf.NewSecret(words[1])}, true
	}
	if keys := metadata.ValueFromIncomingContext(ctx, "x-api-key"); len(keys) > 0 && keys[0] != "" {
		return auth.Credentials{APIKey: fxconf.NewSecret(keys[0])}, true
	}
	return auth.Credentials{}, false
}

// addGuard puts the section's "auth" before all other interceptors.
func (c *compiler) addGuard(config authConfig, at fxconf.Value, entries []*wiring.Deployment, log *slog.Logger) {
	g := guard{provider: c.chooseProviders(config.Provider, at, entries), rules: map[string]auth.Rule{}, log: log}
	known := c.names()
	checked := func(written string, at fxconf.Value) string {
		name := strings.TrimPrefix(written, "/")
		if !slices.Contains(known, name) {
			c.errs = append(c.errs, at.Errorf("the server has no service or method %q%s", written, spelling.Hint(name, known)))
		}
		return name
	}
	for _, name := range config.Public {
		g.public = append(g.public, checked(name, at.Key("public")))
	}
	for _, written := range slices.Sorted(maps.Keys(config.Require)) {
		name := checked(written, at.Key("require"))
		if _, twice := g.rules[name]; twice || slices.Contains(g.public, name) {
			c.errs = append(c.errs, at.Key("require").Errorf("%q is public or has a rule already; keep one", written))
		}
		g.rules[name] = config.Require[written]
	}
	c.guarded = true
	c.interceptors = slices.Insert(c.interceptors, 0, g.interceptor())
}

func (c *compiler) chooseProviders(id string, at fxconf.Value, entries []*wiring.Deployment) auth.Provider {
	var (
		chosen []auth.Provider
		ids    []string
	)
	for _, e := range entries {
		ids = append(ids, e.ID)
		if provider, ok := e.Instances[0].(auth.Provider); !ok {
			c.errs = append(c.errs, fmt.Errorf("%s: a %T is not an auth.Provider; move it to another registry", e.Origin, e.Instances[0]))
		} else if id == "" || id == e.ID {
			chosen, c.gates = append(chosen, provider), appendGate(c.gates, e)
		}
	}
	switch {
	case len(ids) == 0:
		c.errs = append(c.errs, at.Errorf("registry:auth has no provider; add an entry whose main is fxkit.Users, fxkit.JWT or your own"))
	case id != "" && !slices.Contains(ids, id):
		c.errs = append(c.errs, at.Key("provider").Errorf("registry:auth has no provider %q%s", id, spelling.Hint(id, ids)))
	}
	return auth.InTurn(chosen...)
}
