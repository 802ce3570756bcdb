package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"

	"github.com/fxkit/fxkit/fxconf"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/internal/web"
	"github.com/fxkit/fxkit/internal/shared/tlsconf"
)

// JWTConfig says which tokens are accepted, and how they are issued.
type JWTConfig struct {
	// These three are required. Algorithms are like HS256, RS256, PS256, ES256 and EdDSA.
	Algorithms []string `json:"algorithms"`
	Issuer     string   `json:"issuer"`
	Audience   string   `json:"audience"`
	// Audiences are accepted too, and may stand in for Audience. A token needs one of them, and is issued for the first.
	Audiences []string `json:"audiences"`

	// Keys all verify, and the first that can sign does. To rotate, add the new key last, and later move it first.
	Keys []Key `json:"keys"`
	// JWKS is the https URL of more keys. They are fetched again after Refresh, by default
	// 15 minutes, and for an unknown key id. If that fails, the old ones stay.
	// With neither Keys nor JWKS, the issuer is asked for that URL, by OpenID Connect Discovery.
	JWKS    string        `json:"jwks"`
	Refresh time.Duration `json:"refresh"`
	// Trust takes the place of the system's authorities for those requests.
	Trust *Trust `json:"pemTrustOptions"`

	// Lifetime of an issued token. Default: 1 hour.
	Lifetime time.Duration `json:"lifetime"`
	// Leeway allows for clocks that differ.
	Leeway time.Duration `json:"leeway"`
	// AuthoritiesClaim holds a list, or words. Dots lead into objects. Default: authorities.
	AuthoritiesClaim string `json:"authoritiesClaim"`
}

// Trust is the certificates of authorities, as PEM in files or inline.
type Trust struct {
	CertPaths  []string `json:"certPaths"`
	CertValues []string `json:"certValues"`
}

func (c JWTConfig) audiences() []string {
	if c.Audience == "" {
		return c.Audiences
	}
	return append([]string{c.Audience}, c.Audiences...)
}

// Validate refuses what cannot work, or is unsafe.
func (c JWTConfig) Validate() error {
	var errs []error
	fail := func(when bool, format string, args ...any) {
		if when {
			errs = append(errs, fmt.Errorf(format, args...))
		}
	}
	fail(len(c.Algorithms) == 0 || c.Issuer == "" || len(c.audiences()) == 0, `"algorithms", "issuer" and "audience" are all required`)
	fail(slices.Contains(c.Audiences, ""), `"audiences" must not hold an empty one`)
	fail(len(c.Keys) == 0 && c.JWKS == "" && !isSafeURL(c.Issuer), `"keys" or "jwks" is required, or an "issuer" that is an https URL`)
	fail(c.JWKS != "" && !isSafeURL(c.JWKS), "jwks must be an https URL, or whoever is on the way could sign tokens")
	fail(c.Refresh < 0 || c.Lifetime < 0 || c.Leeway < 0, "no duration may be negative")
	for _, name := range c.Algorithms {
		method := jwt.GetSigningMethod(name)
		fail(method == nil || name == "none", "%q is not an algorithm like HS256, RS256, PS256, ES256 or EdDSA", name)
		for i, k := range c.Keys {
			if hmac, ok := method.(*jwt.SigningMethodHMAC); ok && k.Secret.Reveal() != "" {
				fail(len(k.Secret.Reveal()) < hmac.Hash.Size(), "keys[%d]: a secret for %s must have at least %d bytes, or it can be guessed; make one with openssl rand -base64 %[3]d", i, name, hmac.Hash.Size())
			}
		}
	}
	return errors.Join(errs...)
}

// JWT verifies and issues JSON Web Tokens. It is a [Provider], and a service whose Start reads the keys.
type JWT struct {
	config JWTConfig
	parser *jwt.Parser
	keys   atomic.Pointer[[]key]
	remote *keySet // may be nil
}

// NewJWT checks the configuration.
func NewJWT(config JWTConfig) (*JWT, error) {
	config.AuthoritiesClaim = cmp.Or(config.AuthoritiesClaim, "authorities")
	j := &JWT{config: config, parser: jwt.NewParser(
		jwt.WithValidMethods(config.Algorithms), jwt.WithIssuer(config.Issuer), jwt.WithAudience(config.audiences()...),
		jwt.WithExpirationRequired(), jwt.WithLeeway(config.Leeway), jwt.WithStrictDecoding(), jwt.WithJSONNumber(),
	)}
	if config.JWKS != "" || len(config.Keys) == 0 {
		j.remote = &keySet{url: config.JWKS, issuer: config.Issuer, refresh: cmp.Or(config.Refresh, 15*time.Minute), log: slog.Default()}
	}
	return j, config.Validate()
}

// Start reads the keys, and fails if one cannot be used or the JWKS cannot be fetched.
func (j *JWT) Start(ctx context.Context) error {
	var keys []key
	for i, source := range j.config.Keys {
		k, err := source.read()
		if err == nil && j.methodFor(k) == nil {
			err = fmt.Errorf("it suits none of the algorithms %s; RSA needs 2048 bits", strings.Join(j.config.Algorithms, ", "))
		}
		if err != nil {
			return fmt.Errorf("keys[%d]: %w", i, err)
		}
		keys = append(keys, k)
	}
	if j.remote != nil {
		roots, err := tlsconf.Options{TrustPEM: (*tlsconf.PEMTrust)(j.config.Trust)}.Roots()
		if err != nil {
			return err
		}
		defer j.keys.Store(&keys) // also after a failure, since a later request may fetch the JWKS
		return j.remote.start(ctx, roots)
	}
	j.keys.Store(&keys)
	return nil
}

// Stop ends a fetch of the JWKS that is under way.
func (j *JWT) Stop(context.Context) error {
	if j.remote != nil {
		j.remote.stop()
	}
	return nil
}

func (j *JWT) methodFor(k key) jwt.SigningMethod {
	for _, name := range j.config.Algorithms {
		if method := jwt.GetSigningMethod(name); k.suits(method) {
			return method
		}
	}
	return nil
}

var errNotStarted = errors.New("the JWT keys have not been read; provide the JWT with service.Provide")

// Authenticate accepts a token that has a valid signature, subject, issuer, audience and expiry.
// For a key that it does not know while the JWKS cannot be fetched, its error is not [ErrBadCredentials].
func (j *JWT) Authenticate(ctx context.Context, c Credentials) (User, error) {
	own := j.keys.Load()
	if own == nil {
		return User{}, errNotStarted
	}
	claims := jwt.MapClaims{}
	var outage error // why the token's key may be missing
	_, err := j.parser.ParseWithClaims(c.Token.Reveal(), claims, func(token *jwt.Token) (any, error) {
		id, _ := token.Header["kid"].(string)
		keys := *own
		if j.remote != nil && (id == "" || !slices.ContainsFunc(keys, func(k key) bool { return k.id == id })) {
			var fetched []key
			fetched, outage = j.remote.get(ctx, id)
			keys = slices.Concat(keys, fetched)
		}
		var fitting jwt.VerificationKeySet
		for _, k := range keys {
			if k.suits(token.Method) && (id == "" || k.id == "" || k.id == id) {
				fitting.Keys = append(fitting.Keys, k.verify)
			}
		}
		return fitting, nil
	})
	if outage != nil && (errors.Is(err, jwt.ErrTokenUnverifiable) || errors.Is(err, jwt.ErrTokenSignatureInvalid)) {
		return User{}, fmt.Errorf("the token's key is not known, and the JWKS cannot be fetched: %w", outage)
	}
	subject, _ := claims.GetSubject()
	if err == nil && subject == "" {
		err = errors.New("the token has no subject")
	}
	if err != nil {
		return User{}, fmt.Errorf("%w: %w", ErrBadCredentials, err)
	}
	exactNumbers(map[string]any(claims))
	return User{subject, wordsAt(claims, j.config.AuthoritiesClaim), claims}, nil
}

func wordsAt(claims map[string]any, path string) (words []string) {
	value, found := claims[path] // a claim that is named by a URL has dots of its own
	if outer, rest, nested := strings.Cut(path, "."); !found && nested {
		inner, _ := claims[outer].(map[string]any)
		return wordsAt(inner, rest)
	}
	list, _ := value.([]any)
	for _, item := range list {
		if word, ok := item.(string); ok {
			words = append(words, word)
		}
	}
	text, _ := value.(string)
	return append(words, strings.Fields(text)...)
}

func (j *JWT) lifetime() time.Duration { return cmp.Or(j.config.Lifetime, time.Hour) }

// Issue signs a token for a user, with their authorities and claims.
func (j *JWT) Issue(user User) (fxconf.Secret, error) { return j.IssueFor(user, j.lifetime()) }

// IssueFor is [JWT.Issue] with a lifetime other than the configured one.
func (j *JWT) IssueFor(user User, lifetime time.Duration) (fxconf.Secret, error) {
	keys := j.keys.Load()
	if keys == nil {
		return fxconf.Secret{}, errNotStarted
	}
	i := slices.IndexFunc(*keys, func(k key) bool { return k.sign != nil })
	if i < 0 {
		return fxconf.Secret{}, errors.New(`no token can be issued: "keys" has no secret and no private key`)
	}
	k := (*keys)[i]
	now := time.Now()
	claims := jwt.MapClaims{}
	maps.Copy(claims, user.Claims)
	maps.Copy(claims, jwt.MapClaims{
		"sub": user.Name, "iss": j.config.Issuer, "aud": j.config.audiences()[0], "iat": now.Unix(), "exp": now.Add(lifetime).Unix(),
		j.config.AuthoritiesClaim: user.Authorities,
	})
	token := jwt.NewWithClaims(j.methodFor(k), claims)
	if k.id != "" {
		token.Header["kid"] = k.id
	}
	text, err := token.SignedString(k.sign)
	return fxconf.NewSecret(text), err
}

// Token returns the route POST /token, which issues a token to the [Current] user in OAuth's shape.
// Do not put it behind [Bearer], or a token can be prolonged for ever.
func Token(j *JWT) fxserver.Route {
	return fxserver.Route{ID: "token", Methods: []string{http.MethodPost}, Path: "/token", Needs: []string{web.User}, Handler: fxserver.Handle(func(c *gin.Context) error {
		user, ok := Current(c)
		if !ok {
			return unauthorized(c, nil)
		}
		token, err := j.Issue(user)
		if err == nil {
			c.Header("Cache-Control", "no-store")
			c.JSON(http.StatusOK, gin.H{"access_token": token.Reveal(), "token_type": "Bearer", "expires_in": int(j.lifetime().Seconds())})
		}
		return err
	})}
}

var errJKS = errors.New(tlsconf.ConvertJKS + `, and give that as a key's "path"`)
